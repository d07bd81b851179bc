//! Finds the word that disassembles to a line, by changing the fields of a like instruction until the texts agree.

use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

use fastrand::Rng;
use lockstep_semantics::image::{ObjectCode, Region, RegionKind};
use lockstep_semantics::ir::Builder;
use rustc_hash::FxHashMap;

use super::spellings::alternatives;
use super::syntax::{Line, Token};
use crate::encoding::Form;
use crate::instruction::{self, Position};
use crate::meaning::Emitter;
use crate::meaning::integers::Condition;
use crate::program::{Isa, Location, Program, Target};
use crate::{ArmObject, a64, aarch32};

/// A row is sampled so often for each shape of text that it has shown.
const SAMPLES_PER_SHAPE: usize = 200;
const MOST_SAMPLES: usize = 8_000;
const SEEDS_PER_SHAPE: usize = 3;
/// Of a row, the seeds that are nearest to a line are tried.
const TRIED_SEEDS: usize = 6;
/// Two fields are tried in all their combinations if they have no more bits than this.
const COUPLED_BITS: u32 = 13;
/// The distance between tokens of different kinds.
const UNLIKE: u32 = 1_000;

/// The start of a mnemonic, and of the names of the rows that it is an alias in.
const ALIASES: &str = "cmp:sub cmn:add neg:sub ngc:sbc tst:and mov:add mov:orr mov:mov mov:ins mov:umov mov:dup mvn:orn \
    mvn:not lsl:bfm lsr:bfm asr:bfm ubf:bfm sbf:bfm bf:bfm uxt:bfm sxt:bfm ror:extr cset:csel cin:csel cneg:csel mul:madd \
    mneg:madd smull:smaddl umull:smaddl smnegl:smaddl umnegl:smaddl st:ldadd lsl:mov lsr:mov asr:mov ror:mov rrx:mov \
    push:stm pop:ldm vpush:vstm vpop:vldm vdup:vmov vmov:vorr uxtl:ushll sxtl:sshll";

/// A row as one instruction set has it.
pub struct Row {
    isa: Isa,
    pub form: &'static Form,
    size: u32,
    /// The pattern is that of A32, and the instruction is its twin in Thumb.
    is_twin: bool,
    seeds: OnceLock<Vec<(Line, u32)>>,
}

pub fn rows(isa: Isa) -> &'static [Row] {
    static ROWS: LazyLock<[Vec<Row>; 3]> = LazyLock::new(|| {
        let of = |isa, tables: &[(&'static [Form], u32, bool)]| {
            let forms =
                tables.iter().flat_map(|&(forms, size, is_twin)| forms.iter().map(move |it| (it, size, is_twin)));
            let rows = forms.map(|(form, size, is_twin)| Row { isa, form, size, is_twin, seeds: OnceLock::new() });
            rows.filter(|row| row.form.encoding.lift.is_some() && row.word(row.form.value).is_some()).collect()
        };
        let thumb = [
            (&*aarch32::NARROW.forms, 2, false),
            (&aarch32::WIDE.forms, 4, false),
            (&aarch32::MICROCONTROLLER.forms, 4, false),
            (&aarch32::A32.forms, 4, true),
        ];
        [
            of(Isa::A64, &[(&a64::DECODER.forms, 4, false)]),
            of(Isa::A32, &[(&aarch32::A32.forms, 4, false)]),
            of(Isa::Thumb, &thumb),
        ]
    });
    &ROWS[isa as usize]
}

/// A program whose only code is what is put in it.
pub struct Scratch {
    pub object: ArmObject,
    start: Position,
    /// It has the registers, without their names.
    blank: Builder,
}

impl Scratch {
    pub fn new(target: Target, isa: Isa) -> Scratch {
        let mut program = Program::new(target, false);
        let (name, bytes, relocations) = ("the template".into(), Vec::new(), Vec::new());
        let code = Region { name, kind: RegionKind::Code, size: 0, align: 4, address: None, bytes, relocations };
        let start = Position::new((Location { region: program.add_region(code), offset: 0 }, isa));
        let (object, mut blank) = (ArmObject::new(program), Builder::new(target.pointer_width));
        object.convention().registers().iter().for_each(|register| _ = blank.new_var(register.width, None));
        Scratch { object, start, blank }
    }

    /// Each instruction has four bytes of room.
    pub fn put(&mut self, index: usize, word: u32) -> Position {
        let is_wide_thumb = self.start.isa == Isa::Thumb && word >> 16 != 0;
        let region = &mut self.object.program.image.regions[self.start.at.region.index()];
        region.bytes.resize(4 * index, 0);
        region.bytes.extend(if is_wide_thumb { word.rotate_left(16) } else { word }.to_le_bytes());
        region.size = region.bytes.len() as u64;
        Position { at: self.start.at.moved(4 * index as i64), ..self.start }
    }

    /// `None` unless the word lifts.
    pub fn text(&mut self, word: u32) -> Option<String> {
        let position = self.put(0, word);
        instruction::text_if_lifted(&Emitter::new(self.blank.clone()), &self.object.program, position)
    }
}

/// Spreads the low bits of a value over a field.
fn with_field(bits: u32, mut field: u32, mut value: u32) -> u32 {
    let mut result = bits & !field;
    while field != 0 {
        result |= (value & 1) << field.trailing_zeros();
        (field, value) = (field & (field - 1), value >> 1);
    }
    result
}

fn token_distance(wanted: &Token, found: &Token) -> u32 {
    let differing = |a: u64, b: u64| (a ^ b).count_ones();
    match (wanted, found) {
        _ if wanted == found => 0,
        // An offset has a sign and a magnitude in some encodings.
        (&Token::Number(a), &Token::Number(b)) => differing(a as u64, b as u64)
            .min(differing(a.unsigned_abs(), b.unsigned_abs()) + u32::from((a < 0) != (b < 0))),
        (&Token::Register(x, a), &Token::Register(y, b)) if x == y => differing(a.into(), b.into()),
        (&Token::List(x, a), &Token::List(y, b)) if x == y => differing(a, b),
        (Token::Word(_), Token::Word(_)) => UNLIKE / 10,
        _ => UNLIKE,
    }
}

fn distance(wanted: &Line, found: &Line) -> u32 {
    let lengths = [wanted, found].map(|line| line.tokens().count() + line.operands.len());
    let tokens: u32 = wanted.tokens().zip(found.tokens()).map(|(a, b)| token_distance(a, b)).sum();
    tokens + UNLIKE * (lengths[0].abs_diff(lengths[1]) as u32 + 20 * u32::from(wanted.mnemonic != found.mnemonic))
}

/// The line without its numbers.
fn shape(line: &Line) -> Line {
    let mut shape = line.clone();
    for token in shape.operands.iter_mut().flatten() {
        match token {
            Token::Number(value) => *value = 0,
            Token::Register(_, number) => *number = 0,
            Token::List(_, mask) => *mask = 0,
            Token::Word(_) | Token::Mark(_) => {}
        }
    }
    shape
}

impl Row {
    /// The instruction with these bits in its pattern. An open condition is "always".
    fn word(&self, bits: u32) -> Option<u32> {
        let is_a32 = self.isa == Isa::A32 || self.is_twin;
        let bits = if is_a32 && self.form.mask >> 28 == 0 { bits & 0x0fff_ffff | 0xe000_0000 } else { bits };
        let mut twins = (0xec..=0xff).map(|first| first << 24 | bits & 0x00ff_ffff);
        if self.is_twin { twins.find(|&twin| aarch32::a32_twin(twin) == Some(bits)) } else { Some(bits) }
    }

    pub fn line(&self, scratch: &mut Scratch, bits: u32) -> Option<Line> {
        let word = self.word(bits).filter(|&word| self.size == 4 || word >> 11 < 0b11101)?;
        Some(Line::parse(&scratch.text(word)?, self.isa))
    }

    fn fields(&self) -> Vec<(char, u32)> {
        ('A'..='z').map(|letter| (letter, self.form.field_mask(letter))).filter(|field| field.1 != 0).collect()
    }

    fn may_spell(&self, mnemonic: &str) -> bool {
        let stems = || self.form.encoding.names.split('/').filter_map(|name| name.split(['.', ' ', '<']).next());
        let aliases = ALIASES.split_whitespace().filter_map(|alias| alias.split_once(':'));
        stems().any(|stem| !stem.is_empty() && mnemonic.starts_with(stem))
            || aliases
                .filter(|alias| mnemonic.starts_with(alias.0))
                .any(|it| stems().any(|stem| stem.starts_with(it.1)))
    }

    /// Fields lean to the values for which an alias stands.
    pub fn random_bits(&self, rng: &mut Rng) -> u32 {
        let mut previous: u32 = 0;
        self.fields().into_iter().fold(self.form.value, |bits, (_, field)| {
            let likely = [0, 0, u32::MAX, u32::MAX, previous, previous.wrapping_sub(1), 7, 15, 31];
            previous = likely.get(rng.usize(..14)).copied().unwrap_or_else(|| rng.u32(..));
            with_field(bits, field, previous)
        })
    }

    fn seeds(&self, scratch: &mut Scratch) -> &[(Line, u32)] {
        self.seeds.get_or_init(|| {
            let (mut rng, mut counts, mut seeds) = (Rng::with_seed(0), FxHashMap::default(), Vec::new());
            let free_bits: u32 = self.fields().iter().map(|field| field.1.count_ones()).sum();
            for sample in 0..MOST_SAMPLES.min(16 << free_bits.min(16)) {
                if sample > SAMPLES_PER_SHAPE * (counts.len() + 1) {
                    break;
                }
                let bits = self.random_bits(&mut rng);
                let Some(line) = self.line(scratch, bits) else { continue };
                let count: &mut usize = counts.entry(shape(&line)).or_default();
                *count += 1;
                seeds.extend((*count <= SEEDS_PER_SHAPE).then_some((line, bits)));
            }
            seeds
        })
    }

    /// Takes any change of one bit or one small field that brings the text nearer, until none does.
    fn descend(&self, scratch: &mut Scratch, wanted: &Line, mut best: (u32, u32)) -> (u32, u32) {
        loop {
            let before = best.0;
            // Some rows spell one register twice.
            let [n, m] = ['n', 'm'].map(|letter| self.form.field_mask(letter));
            for value in 0..if n.count_ones() == 4 && m.count_ones() == 4 { 16 } else { 0 } {
                let bits = with_field(with_field(best.1, n, value), m, value);
                let found = self.line(scratch, bits).map(|line| (distance(wanted, &line), bits));
                best = found.filter(|found| found.0 < best.0).unwrap_or(best);
            }
            for (_, field) in self.fields() {
                let count = field.count_ones();
                for step in 0..if count <= 5 { 1 << count } else { count } {
                    let flipped = best.1 ^ with_field(0, field, 1 << (step % 32));
                    let bits = if count <= 5 { with_field(best.1, field, step) } else { flipped };
                    let found = self.line(scratch, bits).map(|line| (distance(wanted, &line), bits));
                    best = found.filter(|found| found.0 < best.0).unwrap_or(best);
                    if best.0 == 0 {
                        return best;
                    }
                }
            }
            if best.0 == before {
                return best;
            }
        }
    }

    /// Tries all values of the fields that may encode one operand between them, as in a rotated immediate.
    fn exhaust(&self, scratch: &mut Scratch, wanted: &Line, mut best: (u32, u32)) -> (u32, u32) {
        let fields: Vec<u32> = self.fields().into_iter().filter(|it| !"dnmtox".contains(it.0)).map(|it| it.1).collect();
        let pairs = fields.iter().enumerate().flat_map(|(at, a)| fields[at + 1..].iter().map(move |b| a | b));
        let all = fields.iter().fold(0, |all, field| all | field);
        let groups: Vec<u32> = if all.count_ones() <= COUPLED_BITS { vec![all] } else { pairs.collect() };
        for group in groups.into_iter().filter(|group| group.count_ones() <= COUPLED_BITS) {
            for value in 0..1 << group.count_ones() {
                let bits = with_field(best.1, group, value);
                let found = self.line(scratch, bits).map(|line| (distance(wanted, &line), bits));
                best = found.filter(|found| found.0 < best.0).unwrap_or(best);
                if best.0 == 0 {
                    return best;
                }
            }
        }
        self.descend(scratch, wanted, best)
    }
}

fn search(line: &Line, isa: Isa) -> Option<u32> {
    let mut scratch = Scratch::new(if isa == Isa::A64 { Target::AARCH64 } else { Target::AARCH32 }, isa);
    let (spellings, mut near) = (alternatives(line, isa), Vec::new());
    for wanted in &spellings {
        for row in rows(isa).iter().filter(|row| row.may_spell(&wanted.mnemonic)) {
            let alike = row.seeds(&mut scratch).iter().filter(|seed| seed.0.mnemonic == wanted.mnemonic);
            let mut seeds: Vec<(u32, u32)> = alike.map(|(line, bits)| (distance(wanted, line), *bits)).collect();
            seeds.sort_unstable();
            let mut nearest = (u32::MAX, 0);
            for seed in seeds.into_iter().take(TRIED_SEEDS).filter(|seed| seed.0 < 5 * UNLIKE) {
                nearest = nearest.min(if seed.0 == 0 { seed } else { row.descend(&mut scratch, wanted, seed) });
                if nearest.0 == 0 {
                    return row.word(nearest.1);
                }
            }
            near.extend((nearest.0 < UNLIKE).then_some((wanted, row, nearest)));
        }
    }
    near.into_iter().find_map(|(wanted, row, nearest)| {
        let (distance, bits) = row.exhaust(&mut scratch, wanted, nearest);
        row.word(bits).filter(|_| distance == 0)
    })
}

/// The word of the instruction, without its condition. `None` if no row that lifts has it.
pub fn encode(line: &Line, isa: Isa) -> Option<u32> {
    type Found = FxHashMap<(Line, Isa), Option<u32>>;
    static FOUND: LazyLock<Mutex<Found>> = LazyLock::new(Mutex::default);
    let found = || FOUND.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (Line { condition: Condition::ALWAYS.0, ..line.clone() }, isa);
    if let Some(&word) = found().get(&key) {
        return word;
    }
    let word = search(&key.0, isa);
    found().insert(key, word);
    word
}
