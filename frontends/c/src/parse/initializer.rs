//! Initialisers: braces, their elision and designators, flattened to values at offsets.

use std::collections::BTreeMap;
use std::ops::Range;

use lockstep_semantics::bits::Width;

use super::{Parser, Result, invalid, unsupported};
use crate::ast::{Expr, ExprKind, Initializer, Item};
use crate::constant::STRING_NAME;
use crate::lexer::Tok;
use crate::types::{Kind, Length, Ty};

const MAX_ITEMS: u64 = 1 << 22;

/// Keeps offsets in bits well inside 64 bits.
const MAX_BITS: u64 = 1 << 48;

/// An object, or a member or element of one.
#[derive(Clone, Copy)]
struct Slot {
    ty: Ty,
    bit_offset: u64,
    bit_width: Option<Width>,
}

/// An aggregate that is being filled, and which of its parts is next.
struct Frame {
    whole: Slot,
    index: u64,
}

/// `[first ... last]`, once the last element has its value.
struct Repeat {
    last: Slot,
    copies: u64,
}

#[derive(Default)]
struct Collected {
    items: Vec<Item>,
    /// No item reaches past this bit.
    end: u64,
    /// For each union, by its offset and how deep its type is: the member in use, and the bytes that it leaves over.
    unions: BTreeMap<(u64, u32), (u64, Range<u64>)>,
}

impl Collected {
    /// Drops what earlier initialisers gave to these bits, whose type is `depth` deep.
    fn clear(&mut self, bits: Range<u64>, depth: u32) {
        if bits.start < self.end {
            self.items.retain(|item| item.bit_offset < bits.start || item.bit_offset + item.bits > bits.end);
            self.unions.retain(|key, _| !bits.contains(&key.0) || key.1 > depth);
        }
    }

    fn push(&mut self, item: Item) {
        self.end = self.end.max(item.bit_offset + item.bits);
        self.items.push(item);
    }
}

impl Parser<'_> {
    /// Gives the type too, with the length of an array filled in.
    pub(super) fn initializer(&mut self, ty: Ty) -> Result<(Initializer, Ty)> {
        let start = self.cursor.span();
        let (mut collected, whole) = (Collected::default(), Slot { ty, bit_offset: 0, bit_width: None });
        if let Some(what) = self.types().opaque(ty) {
            return unsupported(start, what);
        }
        if self.types().size(ty).is_some_and(|size| size > MAX_BITS / 8) {
            return unsupported(start, "an initialiser for an enormous object");
        }
        let count = if self.cursor.at(Tok::LeftBrace) {
            self.braces(whole, &mut collected)?
        } else {
            let value = self.assignment()?;
            self.give(whole, value, &mut collected)?
        };
        let mut complete = ty;
        if let Kind::Array(element, Length::Unknown) = self.types().kind(ty) {
            complete = self.unit.types.array_of(element.with(ty.quals), Length::Fixed(count));
        }
        collected.items.sort_by_key(|item| item.bit_offset);
        let slack = collected.unions.into_values().map(|union| union.1).filter(|bytes| !bytes.is_empty()).collect();
        Ok((Initializer { items: collected.items, slack }, complete))
    }

    fn bits_of(&self, slot: Slot) -> Range<u64> {
        let size = self.types().size(slot.ty).map_or(MAX_BITS, |size| size.min(MAX_BITS) * 8);
        slot.bit_offset..slot.bit_offset + slot.bit_width.map_or(size, u64::from)
    }

    /// `None` when the aggregate is full.
    fn part(&self, frame: &Frame) -> Option<Slot> {
        let (types, Frame { whole, index }) = (self.types(), frame);
        match types.kind(whole.ty) {
            Kind::Record(_) => types.members(whole.ty).get(*index as usize).map(|member| Slot {
                ty: member.ty,
                bit_offset: whole.bit_offset + member.bit_offset,
                bit_width: member.bit_width,
            }),
            Kind::Array(_, Length::Fixed(length)) | Kind::Vector(_, length) if *index >= length => None,
            Kind::Array(ty, _) | Kind::Vector(ty, _) => {
                let offset = types.size(ty)?.checked_mul(*index)?.checked_mul(8).filter(|&bits| bits < MAX_BITS)?;
                Some(Slot { ty, bit_offset: whole.bit_offset + offset, bit_width: None })
            }
            _ => (*index == 0).then_some(*whole),
        }
    }

    /// The next part, which from now on is the member in use if it is a union's.
    fn select(&self, frame: &Frame, collected: &mut Collected) -> Option<Slot> {
        let (part, types) = (self.part(frame)?, self.types());
        if types.record(frame.whole.ty).is_some_and(|record| record.is_union) {
            let (bits, depth) = (self.bits_of(frame.whole), types.depth(frame.whole.ty));
            if collected.unions.get(&(bits.start, depth)).is_some_and(|used| used.0 != frame.index) {
                collected.clear(bits.clone(), depth);
            }
            let slack = self.bits_of(part).end.div_ceil(8)..bits.end / 8;
            collected.unions.insert((bits.start, depth), (frame.index, slack));
        }
        Some(part)
    }

    fn advance(&self, frames: &mut Vec<Frame>) {
        loop {
            let is_outermost = frames.len() == 1;
            let Some(frame) = frames.last_mut() else { return };
            let is_union = self.types().record(frame.whole.ty).is_some_and(|record| record.is_union);
            frame.index = if is_union { u64::MAX } else { frame.index.saturating_add(1) };
            if is_outermost || self.part(frame).is_some() {
                return;
            }
            frames.pop();
        }
    }

    /// Gives the number of elements that an array needs for the list.
    fn braces(&mut self, whole: Slot, collected: &mut Collected) -> Result<u64> {
        self.expect(Tok::LeftBrace)?;
        collected.clear(self.bits_of(whole), self.types().depth(whole.ty));
        let (mut frames, mut count) = (vec![Frame { whole, index: 0 }], 0);
        while !self.cursor.at(Tok::RightBrace) {
            let repeats = self.designation(&mut frames, collected)?;
            let start = self.cursor.span();
            let value = if self.cursor.at(Tok::LeftBrace) { None } else { Some(self.assignment()?) };
            count = count.max(frames[0].index.saturating_add(1));
            let is_first = frames.len() == 1 && frames[0].index == 0;
            let mut slot = frames.last().and_then(|frame| self.select(frame, collected));
            match (value, slot) {
                (Some(value), _) if is_first && self.is_string_for(whole.ty, &value) => {
                    count = self.give(whole, value, collected)?;
                }
                (Some(value), _) => {
                    while let Some(inner) = slot.filter(|slot| !self.takes_whole(slot.ty, &value)) {
                        let frame = Frame { whole: inner, index: 0 };
                        slot = self.select(&frame, collected);
                        frames.push(frame);
                    }
                    if self.types().is_complex(whole.ty) && !is_first {
                        return unsupported(start, "a complex number initialised by its parts");
                    }
                    // Compilers drop excess values with a warning.
                    slot.map(|slot| self.give(slot, value, collected)).transpose()?;
                }
                (None, Some(slot)) => self.nested(|parser| parser.braces(slot, collected)).map(drop)?,
                (None, None) => self.skip_balanced().map(drop)?,
            }
            for repeat in repeats.iter().rev() {
                self.repeat(repeat, collected)?;
            }
            self.advance(&mut frames);
            if !self.cursor.eat(Tok::Comma) {
                break;
            }
        }
        self.expect(Tok::RightBrace)?;
        Ok(count)
    }

    /// Reads any designators, and leaves `frames` at the part that they name.
    fn designation(&mut self, frames: &mut Vec<Frame>, collected: &mut Collected) -> Result<Vec<Repeat>> {
        let labelled = self.cursor.at(Tok::Name) && self.cursor.ahead(1).kind == Tok::Colon;
        let (mut repeats, mut whole) = (Vec::new(), frames[0].whole);
        if !labelled && !matches!(self.cursor.peek(), Tok::Dot | Tok::LeftBracket) {
            return Ok(repeats);
        }
        frames.clear();
        while frames.is_empty() || matches!(self.cursor.peek(), Tok::Dot | Tok::LeftBracket) {
            let start = self.cursor.span();
            let (mut path, mut copies) = (Vec::new(), 0);
            if self.cursor.eat(Tok::LeftBracket) {
                let first = self.integer_constant()?;
                let last = if self.cursor.eat(Tok::Ellipsis) { self.integer_constant()? } else { first };
                self.expect(Tok::RightBracket)?;
                if !self.types().is_array(whole.ty) || first < 0 || last < first || last >= MAX_BITS.into() {
                    return invalid(self.cursor.since(start), "this designates no element");
                }
                path.push(last as usize);
                copies = (last - first) as u64;
            } else {
                self.cursor.eat(Tok::Dot);
                path = self.member_path(whole.ty)?;
            }
            for index in path {
                let frame = Frame { whole, index: index as u64 };
                let Some(part) = self.select(&frame, collected) else {
                    return invalid(self.cursor.since(start), "this index is outside the array");
                };
                frames.push(frame);
                whole = part;
            }
            repeats.extend((copies > 0).then_some(Repeat { last: whole, copies }));
        }
        self.cursor.eat(if labelled { Tok::Colon } else { Tok::Assign });
        Ok(repeats)
    }

    fn repeat(&self, repeat: &Repeat, collected: &mut Collected) -> Result<()> {
        let bits = self.bits_of(repeat.last);
        let stride = bits.end - bits.start;
        let model: Vec<Item> = collected.items.iter().filter(|item| bits.contains(&item.bit_offset)).cloned().collect();
        if (model.len() as u64).max(1).saturating_mul(repeat.copies) + collected.items.len() as u64 > MAX_ITEMS {
            return unsupported(self.cursor.span(), "a range designator over millions of elements");
        }
        if let Some(item) = model.iter().find(|item| item.value.has_side_effects()) {
            return unsupported(item.value.span, "a range designator whose value has side effects");
        }
        collected.clear(bits.start - repeat.copies * stride..bits.start, self.types().depth(repeat.last.ty));
        for back in 1..=repeat.copies {
            for item in &model {
                collected.push(Item { bit_offset: item.bit_offset - back * stride, ..item.clone() });
            }
        }
        Ok(())
    }

    fn is_string_for(&self, ty: Ty, value: &Expr) -> bool {
        let types = self.types();
        let unit_size = |ty| types.element(ty).filter(|&unit| types.is_integer(unit)).and_then(|unit| types.size(unit));
        matches!(value.kind, ExprKind::Global(id) if self.unit[id].name == STRING_NAME)
            && types.is_array(ty)
            && unit_size(ty) == unit_size(value.ty)
    }

    /// Whether the value initialises all of an object of this type, and not its first part.
    fn takes_whole(&self, ty: Ty, value: &Expr) -> bool {
        let types = self.types();
        match types.kind(ty) {
            Kind::Array(..) => self.is_string_for(ty, value),
            Kind::Record(_) => types.compatible(ty, value.ty),
            Kind::Vector(..) => types.is_vector(value.ty),
            _ => true,
        }
    }

    /// Gives the number of elements, if the value is an array.
    fn give(&mut self, slot: Slot, value: Expr, collected: &mut Collected) -> Result<u64> {
        let (mut bits, mut count) = (self.bits_of(slot), 0);
        collected.clear(bits.clone(), self.types().depth(slot.ty));
        let value = match (self.types().is_array(slot.ty), self.types().kind(value.ty)) {
            (false, _) => self.convert(value, slot.ty)?,
            (true, Kind::Array(_, Length::Fixed(length)))
                if self.is_string_for(slot.ty, &value) || self.types().compatible(slot.ty, value.ty) =>
            {
                count = length;
                bits.end = bits.end.min(self.bits_of(Slot { ty: value.ty, ..slot }).end);
                let (ty, span) = (value.ty.bare(), value.span);
                Expr::new(ExprKind::Load(Box::new(value)), ty, span)
            }
            (true, _) => return invalid(value.span, "an array must be initialised by a list in braces or a string"),
        };
        let is_bit_field = slot.bit_width.is_some();
        collected.push(Item { bit_offset: bits.start, bits: bits.end - bits.start, is_bit_field, value });
        Ok(count)
    }
}
