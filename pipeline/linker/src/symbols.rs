//! Which side defines each name, and the globals that stand for sections and for the processor's state.

use std::collections::BTreeMap;
use std::rc::Rc;

use lockstep_arm::ArmObject;
use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::contract::{Assertion, Claims, STATE_PREFIX};
use lockstep_semantics::image::{Image, ImageSymbol, ObjectCode, RegionId, RegionKind};
use lockstep_semantics::ir::{Builder, Expr, Inst, Site, Value};
use lockstep_semantics::module::{
    Data, Effects, Function, Initial, InitialPointer, Linkage, Module, Signature, Symbol, SymbolId, SymbolKind,
};
use lockstep_semantics::op::Op;
use lockstep_semantics::types::{Field, Type, TypeId, TypeKind};
use lockstep_system::{Profile, StateRegister};

use crate::Error;

pub struct Linker<'l> {
    pub module: &'l mut Module,
    /// `None` also if the source needs nothing of it.
    pub object: Option<&'l ArmObject>,
    pub profile: Profile,
    /// What the source declares and the object defines.
    provided: BTreeMap<SymbolId, &'l ImageSymbol>,
    sections: BTreeMap<RegionId, SymbolId>,
}

fn is_defined(symbol: &Symbol) -> bool {
    match &symbol.kind {
        SymbolKind::Function(function) => function.definition.is_some(),
        SymbolKind::Data(data) => !matches!(data.initial, Initial::Elsewhere),
        SymbolKind::Alias(_) => true,
    }
}

fn is_shared(symbol: &Symbol) -> bool {
    matches!(symbol.linkage, Linkage::External | Linkage::Weak)
}

impl<'l> Linker<'l> {
    pub fn new(module: &'l mut Module, object: Option<&'l ArmObject>, profile: Profile) -> Result<Self, Error> {
        let mut linker = Self { module, object, profile, provided: BTreeMap::new(), sections: BTreeMap::new() };
        object.map_or(Ok(()), |object| linker.resolve(object))?;
        linker.object = object.filter(|_| !linker.provided.is_empty());
        Ok(linker)
    }

    fn resolve(&mut self, object: &'l ArmObject) -> Result<(), Error> {
        let image = object.image();
        if image.symbol("main").is_some_and(|main| main.exported && main.is_function)
            && self.module.find("main").is_none()
        {
            let signature = Signature { params: Vec::new(), result: Some(self.integer(4, true)), variadic_after: None };
            self.add(
                "main",
                Linkage::External,
                SymbolKind::Function(Function { signature, effects: Effects::Any, definition: None }),
            );
        }
        let mut conflict = None;
        for id in self.module.ids().filter(|&id| is_shared(&self.module[id])) {
            let ours = &self.module[id];
            let fail = |what: &str| Error { site: ours.site, message: format!("`{}` {what}", ours.name) };
            let found = image.symbol(&ours.name).filter(|it| image[it.region].kind != RegionKind::External);
            let Some(theirs) = found else { continue };
            let is_function = self.module.function(id).is_some();
            // A common symbol has a region of its own name, and gives way as a weak function does.
            let gives_way = image[theirs.region].name == ours.name || is_function && object.is_weak(&ours.name);
            let replaces = is_function && ours.linkage == Linkage::Weak && !gives_way;
            match (is_defined(ours), theirs.exported) {
                (true, true) if !gives_way && !replaces => {
                    conflict = Some(fail("is defined both here and in the object"))
                }
                (true, true) if replaces => _ = self.provided.insert(id, theirs),
                (true, _) => {}
                (false, false) => return Err(fail("is local to the object; it needs `.global` there")),
                (false, true) if is_function && !theirs.is_function => return Err(fail("is no code in the object")),
                (false, true) => _ = self.provided.insert(id, theirs),
            }
        }
        // An object that was compiled from the source has its weak functions too, and nothing that it lacks.
        if self.provided.keys().all(|&id| is_defined(&self.module[id])) && conflict.is_some() {
            self.provided.clear();
        }
        if object.is_linked() && !self.provided.is_empty() {
            return Err(Error {
                site: Site::Nowhere,
                message: "assembly must come from an object, not a linked image".into(),
            });
        }
        conflict.filter(|_| !self.provided.is_empty()).map_or(Ok(()), Err)
    }

    pub fn is_provided(&self, id: SymbolId) -> bool {
        self.provided.contains_key(&id)
    }

    pub fn routines(&self) -> Vec<(SymbolId, &'l ImageSymbol)> {
        self.provided
            .iter()
            .map(|(&id, &symbol)| (id, symbol))
            .filter(|it| self.module.function(it.0).is_some())
            .collect()
    }

    /// The symbol of the source that object code reaches by this name.
    pub fn shared(&self, name: &str) -> Option<SymbolId> {
        let mut ids = self.module.ids();
        ids.find(|&id| self.module[id].name == name && is_shared(&self.module[id])).map(|id| self.module.resolve(id))
    }

    /// The functions whose address either side takes.
    pub fn indirect_targets(&self) -> Vec<SymbolId> {
        let mut taken = Vec::new();
        for symbol in &self.module.symbols {
            match &symbol.kind {
                SymbolKind::Function(Function { definition: Some(definition), .. }) => {
                    let named =
                        |inst: &Inst| if let Inst::Assign(_, Expr::Symbol(id)) = *inst { Some(id) } else { None };
                    taken.extend(definition.body.insts().filter_map(named));
                }
                SymbolKind::Data(Data { initial: Initial::Bytes { pointers, .. }, .. }) => {
                    taken.extend(pointers.iter().map(|pointer| pointer.target));
                }
                _ => {}
            }
        }
        if let Some(object) = self.object {
            let symbols = object.image().symbols.iter().filter(|symbol| object.takes_address_of(symbol));
            taken.extend(symbols.filter_map(|symbol| self.shared(&symbol.name)));
        }
        let mut functions: Vec<_> = taken.into_iter().map(|id| self.module.resolve(id)).collect();
        functions.retain(|&id| self.module.function(id).is_some());
        functions.sort_unstable();
        functions.dedup();
        functions
    }

    fn add(&mut self, name: &str, linkage: Linkage, kind: SymbolKind) -> SymbolId {
        self.module.symbols.push(Symbol { name: name.into(), linkage, site: Site::Nowhere, kind });
        SymbolId::from_index(self.module.symbols.len() - 1)
    }

    fn integer(&mut self, size: u64, signed: bool) -> TypeId {
        let name = format!("{}int{}_t", if signed { "" } else { "u" }, 8 * size);
        self.module.types.add(Type {
            name,
            size,
            align: size,
            kind: TypeKind::Int { signed, rank: 1 + size.ilog2() as u8 },
        })
    }

    fn data(ty: TypeId, size: Option<u64>, align: u64, initial: Initial) -> Data {
        Data { ty, size, align, constant: false, volatile: false, thread_local: false, exposed: false, initial }
    }

    /// The word that holds a register of the processor.
    pub fn state(&mut self, register: StateRegister) -> SymbolId {
        let name = format!("{STATE_PREFIX}{}", register.name);
        let known = self.module.find(&name);
        if let Some(id) = known.filter(|&id| is_defined(&self.module[id])) {
            return id;
        }
        let initial = Initial::Bytes { bytes: register.initial.to_le_bytes().into(), pointers: Vec::new() };
        let kind = SymbolKind::Data(Self::data(self.integer(4, false), Some(4), 4, initial));
        let id = known.unwrap_or_else(|| self.add(&name, Linkage::Internal, kind.clone()));
        self.module.symbols[id.index()].kind = kind;
        id
    }

    /// A section is a record of the symbols in it, so that its bytes have names.
    fn section_type(&mut self, image: &Image, region: RegionId) -> TypeId {
        let mut fields = Vec::new();
        for symbol in image.symbols.iter().filter(|symbol| symbol.region == region && !symbol.is_function) {
            let declared = self.shared(&symbol.name).and_then(|id| self.module.data(id)).map(|data| data.ty);
            let ty = declared
                .unwrap_or_else(|| self.integer(if matches!(symbol.size, 1 | 2 | 8) { symbol.size } else { 4 }, false));
            fields.push(Field { name: symbol.name.clone(), ty, bit_offset: 8 * symbol.offset, bit_width: None });
        }
        let (content, kind) = (&image[region], TypeKind::Record { is_union: false, fields, member_align: 1 });
        self.module.types.add(Type { name: content.name.clone(), size: content.size, align: content.align, kind })
    }

    /// The global that a region is. It is the source's own for a name that the object leaves to it.
    fn section(&mut self, image: &Image, region: RegionId) -> SymbolId {
        let content = &image[region];
        let own = self.shared(&content.name).filter(|&id| !self.is_provided(id));
        if let Some(id) = self.sections.get(&region).copied().or(own) {
            return id;
        }
        let (ty, is_external) = (self.section_type(image, region), content.kind == RegionKind::External);
        let mut data = Self::data(ty, (!is_external).then_some(content.size), content.align, Initial::Elsewhere);
        data.constant = matches!(content.kind, RegionKind::Code | RegionKind::ReadOnly);
        let id = self.add(&content.name, Linkage::Anonymous, SymbolKind::Data(data.clone()));
        self.sections.insert(region, id);
        if !is_external {
            data.initial = self.contents(image, region);
            self.module.symbols[id.index()].kind = SymbolKind::Data(data);
        }
        id
    }

    fn contents(&mut self, image: &Image, region: RegionId) -> Initial {
        let (mut bytes, mut pointers) = (image[region].bytes.clone(), Vec::new());
        for entry in &image[region].relocations {
            let absolute = entry.target.and_then(|target| image[target].address);
            let number = match (entry.target, entry.relative_to) {
                (Some(target), Some(origin)) if target == origin => entry.addend,
                (Some(_), None) if let Some(address) = absolute => entry.addend.wrapping_add_unsigned(address),
                (Some(target), None) if entry.size == self.module.model.pointer_bytes => {
                    pointers.push(InitialPointer {
                        offset: entry.offset,
                        target: self.section(image, target),
                        addend: entry.addend,
                    });
                    0
                }
                // Routines are kept from reading these.
                (None, _) | (_, Some(_)) if image[region].kind == RegionKind::Code => 0,
                _ => return Initial::Unsupported("a relocation that is relative or narrow".into()),
            };
            let covered = bytes.iter_mut().skip(entry.offset as usize).take(entry.size as usize);
            covered.zip(number.to_le_bytes()).for_each(|(byte, value)| *byte = value);
        }
        Initial::Bytes { bytes, pointers }
    }

    /// The expression for the address of a region. Fails with what is not modelled in it.
    pub fn region_address(&mut self, image: &Image, region: RegionId) -> Result<Expr, String> {
        if let Some(address) = image[region].address {
            return Ok(Expr::Copy(Value::Const(Bits::new(self.pointer_width(), address.into()))));
        }
        let id = self.section(image, region);
        match self.module.data(id).map(|data| &data.initial) {
            Some(Initial::Unsupported(what)) => Err(format!("{what} in {}", image[region].name)),
            _ => Ok(Expr::Symbol(id)),
        }
    }

    fn pointer_width(&self) -> Width {
        self.module.model.pointer_bytes as Width * 8
    }

    /// The section and the offset of what the object defines for the source.
    fn placement(&mut self, id: SymbolId) -> Option<(SymbolId, u64)> {
        let symbol = *self.provided.get(&self.module.resolve(id))?;
        Some((self.section(self.object?.image(), symbol.region), symbol.offset))
    }

    pub fn address(&mut self, ir: &mut Builder, id: SymbolId) -> Value {
        let absolute =
            self.provided.get(&id).zip(self.object).and_then(|(it, object)| object.image()[it.region].address);
        if let Some(address) = absolute {
            return ir.constant(ir.pointer_width(), address.into());
        }
        let (base, offset) = self.placement(id).unwrap_or((id, 0));
        let base = ir.compute(ir.pointer_width(), Expr::Symbol(base));
        if offset == 0 {
            base
        } else {
            ir.compute(ir.pointer_width(), Expr::PointerAdd(base, ir.constant_like(base, offset.into())))
        }
    }

    /// Points initialisers and claims at the object's definitions, and defines the registers that only claims name.
    pub fn settle_addresses(&mut self, claims: &mut Claims) {
        for &register in self.profile.registers() {
            if self.module.find(&format!("{STATE_PREFIX}{}", register.name)).is_some() {
                self.state(register);
            }
        }
        let provided: Vec<_> = self.provided.keys().copied().collect();
        let placed: BTreeMap<_, _> = provided.into_iter().filter_map(|id| Some((id, self.placement(id)?))).collect();
        for symbol in &mut self.module.symbols {
            if let SymbolKind::Data(Data { initial: Initial::Bytes { pointers, .. }, .. }) = &mut symbol.kind {
                for pointer in pointers {
                    let (target, offset) = placed.get(&pointer.target).copied().unwrap_or((pointer.target, 0));
                    (pointer.target, pointer.addend) = (target, pointer.addend.wrapping_add_unsigned(offset));
                }
            }
        }
        let width = self.pointer_width();
        let mut address = |id: SymbolId| {
            let &(section, offset) = placed.get(&id)?;
            let parts = [Assertion::Address(section), Assertion::Const(Bits::new(width, offset.into()))];
            Some(Rc::new(Assertion::Op(Op::Add, parts.map(Rc::new).into())))
        };
        claims.each_assertion_mut(|root| *root = root.with_addresses(&mut address));
    }
}
