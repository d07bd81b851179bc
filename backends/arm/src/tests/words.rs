//! Random instructions of each encoding.

use std::ptr;

use fastrand::Rng;
use lockstep_semantics::image::{Region, RegionKind};

use crate::encoding::Form;
use crate::instruction::{self, Position};
use crate::program::{Isa, Location, Program, Target};
use crate::{ArmObject, a64, aarch32};

pub const ISAS: [Isa; 3] = [Isa::A64, Isa::A32, Isa::Thumb];

/// An encoding that lifts, as one instruction set has it.
#[derive(Clone, Copy)]
pub struct Source {
    pub isa: Isa,
    pub form: &'static Form,
    pub size: u32,
    /// The pattern is that of A32, and the instruction is its twin in Thumb.
    is_twin: bool,
}

pub fn sources(isa: Isa) -> Vec<Source> {
    let tables = match isa {
        Isa::A64 => vec![(&a64::DECODER, 4, false)],
        Isa::A32 => vec![(&aarch32::A32, 4, false)],
        Isa::Thumb => vec![(&aarch32::NARROW, 2, false), (&aarch32::WIDE, 4, false), (&aarch32::A32, 4, true)],
    };
    let all = tables
        .into_iter()
        .flat_map(|(decoder, size, is_twin)| decoder.forms.iter().map(move |form| Source { isa, form, size, is_twin }));
    let exists = |source: &Source| !source.is_twin || thumb_twin(source.form.value).is_some();
    all.filter(|source| source.form.encoding.lift.is_some() && exists(source)).collect()
}

/// The wide encodings that only ARMv8-M and ARMv8.1-M have.
pub fn microcontroller_sources() -> Vec<Source> {
    let lifted = aarch32::MICROCONTROLLER.forms.iter().filter(|form| form.encoding.lift.is_some());
    lifted.map(|form| Source { isa: Isa::Thumb, form, size: 4, is_twin: false }).collect()
}

/// A word with an open condition counts as unconditional.
fn thumb_twin(word: u32) -> Option<u32> {
    let word = if word >> 28 == 0xf { word } else { word & 0x0fff_ffff | 0xe000_0000 };
    (0xec..=0xff).map(|first| first << 24 | word & 0x00ff_ffff).find(|&twin| aarch32::a32_twin(twin) == Some(word))
}

impl Source {
    pub fn describe(self) -> String {
        format!("{} ({})", self.form.encoding.names, self.form.encoding.pattern)
    }

    /// Fields lean towards their least and greatest values. `None` if an earlier row takes the word.
    pub fn random_word(self, rng: &mut Rng) -> Option<u32> {
        let mut word = rng.u32(..) & !self.form.mask | self.form.value;
        for mask in ('A'..='z').map(|letter| self.form.field_mask(letter)).filter(|&mask| mask != 0) {
            let value = match rng.u32(..10) {
                0 => 0,
                1 => u32::MAX,
                2 => rng.u32(..8),
                _ => continue,
            };
            let bits = (0..32).filter(|bit| mask >> bit & 1 != 0).enumerate();
            word = bits.fold(word & !mask, |word, (index, bit)| word | (value >> index & 1) << bit);
        }
        let word = if self.is_twin { thumb_twin(word)? } else { word & u32::MAX >> (32 - 8 * self.size) };
        let at = Location { region: lockstep_semantics::image::RegionId(0), offset: 0 };
        let decoded = instruction::decode(Position::new((at, self.isa)), word, self.size)?;
        ptr::eq(decoded.form, self.form).then_some(word)
    }
}

pub fn size_of(isa: Isa, word: u32) -> u32 {
    if isa == Isa::Thumb && word >> 16 == 0 { 2 } else { 4 }
}

/// An instruction as it is in memory.
pub fn bytes_of(isa: Isa, word: u32) -> Vec<u8> {
    let size = size_of(isa, word);
    let ordered = if isa == Isa::Thumb && size == 4 { word.rotate_left(16) } else { word };
    ordered.to_le_bytes()[..size as usize].to_vec()
}

/// A linked image that has nothing but this code, and where the code starts.
pub fn image_of(isa: Isa, address: u64, bytes: Vec<u8>) -> (ArmObject, Position) {
    let mut program = Program::new(if isa == Isa::A64 { Target::AARCH64 } else { Target::AARCH32 }, true);
    let (name, size, address, relocations) = (".text".into(), bytes.len() as u64, Some(address), Vec::new());
    let region =
        program.add_region(Region { name, kind: RegionKind::Code, size, align: 4, address, bytes, relocations });
    (ArmObject::new(program), Position::new((Location { region, offset: 0 }, isa)))
}
