//! Links the modules of several sources into one, as a compiler does at link time.

use std::collections::HashMap;

use lockstep_semantics::ir::{
    Access, Body, Call, CallForm, CallResult, Callee, ChoiceId, Expr, Inst, Site, Terminator,
};
use lockstep_semantics::linking::SymbolDirectives;
use lockstep_semantics::module::{Initial, Linkage, Module, Signature, Symbol, SymbolId, SymbolKind};
use lockstep_semantics::source::{LineMarker, SourceText};
use lockstep_semantics::types::{AccessType, Type, TypeId, TypeKind, Types};

pub struct Merged {
    pub module: Module,
    pub directives: SymbolDirectives,
    /// By symbol: the number of the source that it came from.
    pub sources: Vec<usize>,
}

/// Of the symbols of one name, the linker takes the first of the greatest strength.
fn strength(symbol: &Symbol) -> u8 {
    let is_defined = super::scope::is_definition(symbol);
    let is_tentative = matches!(&symbol.kind, SymbolKind::Data(data) if matches!(data.initial, Initial::Zero));
    match symbol.linkage {
        Linkage::Weak if !is_defined => 0,
        _ if !is_defined => 1,
        Linkage::Inline => 2,
        Linkage::Weak => 3,
        _ if is_tentative => 4,
        _ => 5,
    }
}

fn is_shared(symbol: &Symbol) -> bool {
    matches!(symbol.linkage, Linkage::External | Linkage::Weak | Linkage::Inline)
}

/// `None` without any part, or if the texts together are too long for their sites.
pub fn merge(path: &str, parts: Vec<(Module, SymbolDirectives)>) -> Option<Merged> {
    let model = parts.first()?.0.model;
    // The source and the symbol that each symbol of the whole comes from.
    let mut chosen: Vec<(usize, SymbolId)> = Vec::new();
    let mut by_name: HashMap<&str, usize> = HashMap::new();
    let mut numbers: Vec<Vec<SymbolId>> = Vec::new();
    for (part, (module, _)) in parts.iter().enumerate() {
        let mut numbered = Vec::new();
        for id in module.ids() {
            let next = chosen.len();
            let number = if is_shared(&module[id]) { *by_name.entry(&module[id].name).or_insert(next) } else { next };
            match chosen.get_mut(number) {
                Some(rival) if strength(&parts[rival.0].0[rival.1]) < strength(&module[id]) => *rival = (part, id),
                Some(_) => {}
                None => chosen.push((part, id)),
            }
            numbered.push(SymbolId::from_index(number));
        }
        numbers.push(numbered);
    }
    let mut source = SourceText { path: path.to_owned(), ..SourceText::default() };
    let (mut types, mut directives) = (TypeMerger::default(), SymbolDirectives::new());
    let mut symbols: Vec<Option<Symbol>> = vec![None; chosen.len()];
    let mut choices = 0;
    for (part, ((module, own_directives), numbers)) in parts.into_iter().zip(numbers).enumerate() {
        let text = append_text(&mut source, module.source)?;
        types.renumbered.clear();
        let first_choice = choices;
        let mut mover = Mover {
            from: &module.types,
            types: &mut types,
            numbers: &numbers,
            text,
            first_choice,
            choices: &mut choices,
        };
        for (index, mut symbol) in module.symbols.into_iter().enumerate() {
            let (id, number) = (SymbolId::from_index(index), numbers[index]);
            if chosen[number.index()] == (part, id) {
                mover.symbol(&mut symbol);
                symbols[number.index()] = Some(symbol);
                directives.extend(own_directives.get(&id).map(|own| (number, own.clone())));
            }
        }
    }
    let mut module = Module { source, model, types: types.all, symbols: symbols.into_iter().flatten().collect() };
    // The target of an alias may have been replaced by another alias.
    for id in module.ids() {
        if let SymbolKind::Alias(target) = module[id].kind {
            module.symbols[id.index()].kind = SymbolKind::Alias(module.resolve(target));
        }
    }
    Some(Merged { module, directives, sources: chosen.into_iter().map(|(part, _)| part).collect() })
}

/// Gives the offset at which the text starts.
fn append_text(whole: &mut SourceText, part: SourceText) -> Option<u32> {
    let start = u32::try_from(whole.text.len()).ok()?;
    whole.text += &part.text;
    whole.text.push('\n');
    u32::try_from(whole.text.len()).ok()?;
    whole.markers.push(LineMarker { offset: start, file: part.path, line: 1 });
    whole.markers.extend(part.markers.into_iter().map(|marker| LineMarker { offset: start + marker.offset, ..marker }));
    Some(start)
}

/// Types that are compatible across sources must get one id, or proofs would take their objects to be apart. Giving one
/// id to more than that only loses proofs.
#[derive(Default)]
struct TypeMerger {
    all: Types,
    by_shape: HashMap<String, TypeId>,
    /// For the source at hand.
    renumbered: HashMap<TypeId, TypeId>,
}

/// A struct that one source leaves incomplete may be any of another's, as `void` may.
fn is_opaque(ty: &Type) -> bool {
    matches!(&ty.kind, TypeKind::Void)
        || matches!(&ty.kind, TypeKind::Record { fields, .. } if fields.is_empty() && ty.size == 0)
}

/// What compatible types have in common. A member that is a pointer counts as any pointer, which ends the recursion.
fn shape(types: &Types, id: TypeId, is_member: bool) -> String {
    let ty = &types[id];
    match &ty.kind {
        _ if is_opaque(ty) => "void".into(),
        TypeKind::Pointer(_) if is_member => "*".into(),
        TypeKind::Pointer(to) => format!("*{}", shape(types, *to, false)),
        TypeKind::Array { element, length } => format!("[{length}]{}", shape(types, *element, is_member)),
        TypeKind::Record { is_union, fields, member_align } => {
            let each = fields
                .iter()
                .map(|it| format!("{} {} {:?} {};", it.name, it.bit_offset, it.bit_width, shape(types, it.ty, true)));
            format!("{is_union} {} {} {member_align} {{{}}}", ty.size, ty.align, each.collect::<String>())
        }
        scalar => format!("{scalar:?} {} {}", ty.size, ty.align),
    }
}

impl TypeMerger {
    fn id(&mut self, from: &Types, id: TypeId) -> TypeId {
        if let Some(&known) = self.renumbered.get(&id) {
            return known;
        }
        let shape = shape(from, id, false);
        let known = self.by_shape.get(&shape).copied();
        let merged = known.unwrap_or_else(|| self.all.add(from[id].clone()));
        self.renumbered.insert(id, merged);
        if known.is_none() {
            self.by_shape.insert(shape, merged);
            let mut kind = if is_opaque(&from[id]) { TypeKind::Void } else { from[id].kind.clone() };
            match &mut kind {
                TypeKind::Pointer(inner) | TypeKind::Array { element: inner, .. } => *inner = self.id(from, *inner),
                TypeKind::Record { fields, .. } => fields.iter_mut().for_each(|it| it.ty = self.member(from, it.ty)),
                TypeKind::Void | TypeKind::Bool | TypeKind::Int { .. } | TypeKind::Float | TypeKind::Function => {}
            }
            self.all[merged].kind = kind;
        }
        merged
    }

    /// One record stands for all that differ in what their members point to, so there a pointer is to `void`.
    fn member(&mut self, from: &Types, id: TypeId) -> TypeId {
        let kind = match from[id].kind {
            TypeKind::Pointer(_) => {
                let void = Type { name: "void".into(), size: 0, align: 1, kind: TypeKind::Void };
                TypeKind::Pointer(*self.by_shape.entry("void".into()).or_insert_with(|| self.all.add(void)))
            }
            TypeKind::Array { element, length } if shape(from, id, true) != shape(from, id, false) => {
                TypeKind::Array { element: self.member(from, element), length }
            }
            _ => return self.id(from, id),
        };
        let shape = shape(from, id, true).replace('*', "*void");
        *self.by_shape.entry(shape).or_insert_with(|| self.all.add(Type { kind, ..from[id].clone() }))
    }
}

/// Renumbers what one source's symbols refer to. Its matches name every case, so that no new one is overlooked.
struct Mover<'a> {
    from: &'a Types,
    types: &'a mut TypeMerger,
    numbers: &'a [SymbolId],
    /// Where the source's text now starts.
    text: u32,
    first_choice: u32,
    /// How many choices the whole has so far.
    choices: &'a mut u32,
}

impl Mover<'_> {
    fn ty(&mut self, id: &mut TypeId) {
        *id = self.types.id(self.from, *id);
    }

    fn reference(&self, id: &mut SymbolId) {
        *id = self.numbers[id.index()];
    }

    fn site(&self, site: &mut Site) {
        if let Site::Source { start, end } = site {
            *start += self.text;
            *end += self.text;
        }
    }

    fn symbol(&mut self, symbol: &mut Symbol) {
        self.site(&mut symbol.site);
        match &mut symbol.kind {
            SymbolKind::Function(function) => {
                self.signature(&mut function.signature);
                function.definition.iter_mut().for_each(|definition| self.body(&mut definition.body));
            }
            SymbolKind::Data(data) => {
                self.ty(&mut data.ty);
                if let Initial::Bytes { pointers, .. } = &mut data.initial {
                    pointers.iter_mut().for_each(|pointer| self.reference(&mut pointer.target));
                }
            }
            SymbolKind::Alias(target) => self.reference(target),
        }
    }

    fn signature(&mut self, Signature { params, result, variadic_after: _ }: &mut Signature) {
        params.iter_mut().chain(result).for_each(|ty| self.ty(ty));
    }

    fn body(&mut self, body: &mut Body) {
        for block in &mut body.blocks {
            for (inst, site) in &mut block.insts {
                self.inst(inst);
                self.site(site);
            }
            self.site(&mut block.site);
            if let Terminator::Choose(ChoiceId(choice), _) = &mut block.terminator {
                *choice += self.first_choice;
                *self.choices = (*self.choices).max(*choice + 1);
            }
        }
    }

    fn access(&mut self, Access { ty, align: _, sync: _ }: &mut Access) {
        if let Some(AccessType { scalar, member_of }) = ty {
            self.ty(scalar);
            member_of.iter_mut().for_each(|(record, _)| self.ty(record));
        }
    }

    fn inst(&mut self, inst: &mut Inst) {
        match inst {
            Inst::Assign(_, expr) => self.expr(expr),
            Inst::Store { access, address: _, value: _ } => self.access(access),
            Inst::Call(call) => self.call(call),
            Inst::Copy { .. } | Inst::Fill { .. } | Inst::Forget { .. } | Inst::Guard(..) | Inst::Fence => {}
            Inst::Begin(..) | Inst::End(_) | Inst::AssumeTerminates | Inst::MachineCall { .. } | Inst::System(_) => {}
        }
    }

    fn expr(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Load(_, access) => self.access(access),
            Expr::Symbol(id) => self.reference(id),
            Expr::Copy(_) | Expr::Op(..) | Expr::Local(_) | Expr::Indeterminate | Expr::PointerAdd(..) => {}
            Expr::Expose(_) | Expr::Freeze(_) | Expr::SameObject(..) | Expr::Restrict(..) | Expr::Region(_) => {}
            Expr::VariadicArea(_) | Expr::VariadicRegisterBytes(_) | Expr::Arbitrary => {}
        }
    }

    fn call(&mut self, Call { form, alternatives, result }: &mut Call) {
        for CallForm { callee, signature, args: _ } in std::iter::once(form).chain(alternatives) {
            if let Callee::Direct(id) = callee {
                self.reference(id);
            }
            self.signature(signature);
        }
        if let CallResult::Aggregate(_, ty) = result {
            self.ty(ty);
        }
    }
}
