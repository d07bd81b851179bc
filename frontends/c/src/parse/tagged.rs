//! Structs, unions and enums.

use lockstep_semantics::bits::mask;

use super::attribute::Attributes;
use super::declarator::Naming;
use super::scope::Binding;
use super::{Error, Parser, Result, invalid};
use crate::layout::{Declared, Packing, Record};
use crate::lexer::Tok;
use crate::types::{EnumId, Kind, Length, RecordId, Ty};

impl<'s> Parser<'s> {
    /// Reads the tag, and finds its type or declares it with `fresh`.
    fn tag(&mut self, fresh: impl FnOnce(&mut Self, &str) -> Kind) -> Result<Ty> {
        let name = if self.cursor.at(Tok::Name) { Some(self.name()?) } else { None };
        let declares = matches!(self.cursor.peek(), Tok::LeftBrace | Tok::Semicolon);
        let known = name.and_then(|name| if declares { self.tags.get_innermost(name) } else { self.tags.get(name) });
        if let Some(ty) = known {
            return Ok(ty);
        }
        if name.is_none() && !matches!(self.cursor.peek(), Tok::LeftBrace | Tok::Colon) {
            return Err(self.cursor.expected("a tag or `{`").into());
        }
        let kind = fresh(self, name.unwrap_or("(unnamed)"));
        let ty = self.unit.types.intern(kind);
        if let Some(name) = name {
            self.tags.bind(name, ty);
        }
        Ok(ty)
    }

    pub(super) fn record_specifier(&mut self) -> Result<Ty> {
        let keyword = self.cursor.bump();
        let mut attributes = Attributes::default();
        self.attributes(&mut attributes)?;
        let ty = self.tag(|parser, tag| {
            let records = &mut parser.unit.types.records;
            records.push(Record::new(keyword.kind == Tok::Union, tag));
            Kind::Record(RecordId::from_index(records.len() - 1))
        })?;
        let span = self.cursor.since(keyword.span);
        let Kind::Record(id) = self.types().kind(ty) else { return invalid(span, "this tag names an enum") };
        if !self.cursor.at(Tok::LeftBrace) {
            return Ok(ty);
        }
        let start = self.cursor.position();
        let members = match self.members() {
            Err(Error::Unsupported(_)) => {
                self.cursor.seek(start);
                self.skip_balanced()?;
                attributes.opaque = Some("a struct whose layout is not known");
                Vec::new()
            }
            members => members?,
        };
        let pragmas = self.pragmas.at(self.cursor.position() - 1).clone();
        self.attributes(&mut attributes)?;
        let mut record = self.types().records[id.index()].clone();
        if record.size.is_some() || record.opaque.is_some() {
            return invalid(span, format!("`{}` is defined twice", record.name));
        }
        record.may_alias = attributes.may_alias;
        record.opaque =
            attributes.opaque.or(attributes.unknown).or(pragmas.big_endian.then_some("a big-endian struct"));
        let packed = attributes.packed || self.options.packs_every_struct();
        let packing = Packing { packed, aligned: attributes.aligned, limit: pragmas.pack };
        record.lay_out(&members, packing, self.types());
        self.unit.types.records[id.index()] = record;
        self.check_depth(ty, span)
    }

    fn members(&mut self) -> Result<Vec<Declared<'s>>> {
        let mut members = Vec::new();
        self.expect(Tok::LeftBrace)?;
        while !self.cursor.eat(Tok::RightBrace) {
            if self.cursor.eat(Tok::Semicolon) || self.static_assertion()? {
                continue;
            }
            if !self.starts_declaration() && !self.cursor.at(Tok::Name) {
                return Err(self.cursor.expected("a member or `}`").into());
            }
            let by_typedef = self.cursor.at(Tok::Name);
            let specifiers = self.specifiers()?;
            if self.cursor.eat(Tok::Semicolon) {
                let (ty, Attributes { packed, aligned, .. }) = (specifiers.ty, specifiers.attributes);
                let is_anonymous =
                    |record: &Record| self.options.named_anonymous_members || !by_typedef && record.name.ends_with(')');
                if self.types().record(ty).is_some_and(is_anonymous) {
                    members.push(Declared { name: "", ty, bit_width: None, packed, aligned });
                }
                continue;
            }
            members.extend(self.comma_separated(|parser| {
                let naming = if parser.cursor.at(Tok::Colon) { Naming::Abstract } else { Naming::Required };
                let mut declarator = parser.declarator(&specifiers, naming)?;
                let (mut ty, types) = (declarator.ty, parser.types());
                let flexible = matches!(types.kind(ty), Kind::Array(_, Length::Unknown));
                if types.size(ty).is_none() && types.opaque(ty).is_none() && !flexible && !types.has_variable_size(ty) {
                    return invalid(declarator.span, format!("member `{}` has an incomplete type", declarator.name));
                }
                let mut bit_width = None;
                if parser.cursor.eat(Tok::Colon) {
                    let (width, types) = (parser.integer_constant()?, parser.types());
                    let fits = types.is_integer(ty) && (0..=types.width(ty).into()).contains(&width);
                    if !fits && types.opaque(ty).is_none() || width == 0 && naming == Naming::Required {
                        return invalid(declarator.span, "this bit-field's type cannot have this width");
                    }
                    if let Kind::Int { rank, .. } = types.kind(ty)
                        && specifiers.plain
                        && parser.options.unsigned_bit_fields
                    {
                        ty = Ty::integer(rank, false).with(ty.quals);
                    }
                    bit_width = Some(width as u32);
                    parser.attributes(&mut declarator.attributes)?;
                    ty = declarator.attributes.unknown.map_or(ty, |reason| parser.opaque(reason));
                }
                let Attributes { packed, aligned, .. } = declarator.attributes;
                Ok(Declared { name: declarator.name, ty, bit_width, packed, aligned })
            })?);
            if !self.cursor.at(Tok::RightBrace) {
                self.expect(Tok::Semicolon)?;
            }
        }
        Ok(members)
    }

    pub(super) fn enum_specifier(&mut self) -> Result<Ty> {
        let keyword = self.cursor.bump();
        let mut attributes = Attributes::default();
        self.attributes(&mut attributes)?;
        let ty = self.tag(|parser, _| {
            parser.unit.types.enums.push(Ty::UINT);
            Kind::Enum(EnumId::from_index(parser.types().enums.len() - 1))
        })?;
        let span = self.cursor.since(keyword.span);
        let Kind::Enum(id) = self.types().kind(ty) else { return invalid(span, "this tag names a struct or union") };
        let mut fixed = None;
        if self.cursor.at(Tok::Colon) && self.starts_type(1) {
            self.cursor.bump();
            let given = self.specifiers()?.ty;
            if !self.types().is_integer(given) {
                return invalid(span, "an enum must have an integer type");
            }
            fixed = Some(self.types().underlying(given));
            self.unit.types.enums[id.index()] = self.types().underlying(given);
        }
        if !self.cursor.eat(Tok::LeftBrace) {
            return Ok(ty);
        }
        let mut constants: Vec<(&str, i128)> = Vec::new();
        while !self.cursor.at(Tok::RightBrace) {
            let name = self.name()?;
            self.skip_attributes()?;
            let next = constants.last().map_or(0, |last| last.1.wrapping_add(1));
            let value = if self.cursor.eat(Tok::Assign) { self.integer_constant()? } else { next };
            let own = [Ty::INT, Ty::UINT, Ty::LONG_LONG].into_iter().find(|&ty| self.holds(ty, value));
            self.names.bind(name, Binding::Constant(value, fixed.or(own).unwrap_or(Ty::ULONG_LONG)));
            constants.push((name, value));
            if !self.cursor.eat(Tok::Comma) {
                break;
            }
        }
        self.expect(Tok::RightBrace)?;
        self.attributes(&mut attributes)?;
        let signed = constants.iter().any(|constant| constant.1 < 0);
        let least_rank = if attributes.packed || self.types().model.short_enums { 1 } else { 3 };
        let mut candidates = (least_rank..=5).map(|rank| Ty::integer(rank, signed));
        let smallest = candidates.find(|&ty| constants.iter().all(|constant| self.holds(ty, constant.1)));
        let smallest = smallest.unwrap_or(Ty::LONG_LONG);
        let in_mode = attributes.mode.and_then(|mode| self.in_mode(smallest, mode));
        self.unit.types.enums[id.index()] =
            fixed.or(in_mode.filter(|&ty| self.types().is_integer(ty))).unwrap_or(smallest);
        for (name, value) in constants {
            if !self.holds(Ty::INT, value) {
                self.names.bind(name, Binding::Constant(value, ty));
            }
        }
        self.pragmas.blocked = self.pragmas.blocked.or(attributes.unknown);
        Ok(ty)
    }

    fn holds(&self, ty: Ty, value: i128) -> bool {
        let signed = self.types().is_signed(ty);
        let greatest = mask(self.types().width(ty) - u32::from(signed)) as i128;
        (if signed { -greatest - 1 } else { 0 }..=greatest).contains(&value)
    }
}
