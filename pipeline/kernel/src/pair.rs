//! A source function and its object code, both made ready to run.

use std::collections::BTreeSet;

use lockstep_rules::flow::{self, Flow};
use lockstep_semantics::abi::{Convention, Passing, Place, Placement};
use lockstep_semantics::image::{CallTreatment, ImageSymbol};
use lockstep_semantics::ir::{
    Block, BlockId, Body, Callee, ChoiceId, Expr, Inst, LocalId, Site, Sync, Terminator, Value, Var, Variable, verify,
};
use lockstep_semantics::module::{Effects, Function, Signature, SymbolId};
use lockstep_semantics::program::{
    Conventions, Inlining, Liveness, Loops, Parameter, Program, flatten_sparing, tidy_object_code,
};

use crate::Obstacle;
use crate::kernel::proof::{Owner, Setup};
use crate::summary::{Callees, Summary, final_body};
use crate::unit::Binding;

pub struct Pair<'a> {
    pub binding: &'a Binding<'a>,
    pub callees: &'a Callees,
    id: SymbolId,
    pub function: &'a Function,
    pub setup: Setup,
    pub placement: Placement,
    pub source: Program,
    pub object: Program,
    pub params: Vec<Parameter>,
    pub variadic: Vec<LocalId>,
    pub restricted: Vec<Var>,
    pub choices: Vec<(BlockId, ChoiceId)>,
    /// The functions of the unit whose calls are compared. A proof holds only if theirs do.
    pub compared: Vec<String>,
    /// One of those leads back to this function.
    pub is_recursive: bool,
    pub has_volatile_accesses: bool,
    /// Barriers are events, at which the two memories must be the same.
    pub pairs_fences: bool,
    /// The source's volatile accesses that come just before or after a compiler barrier.
    pub beside_barriers: BTreeSet<lockstep_semantics::ir::Point>,
    /// Of the source and of the object.
    pub flow: [Flow; 2],
}

impl<'a> Pair<'a> {
    pub fn new(
        binding: &'a Binding<'a>,
        callees: &'a Callees,
        symbol: &ImageSymbol,
        setup: Setup,
    ) -> Result<Self, Obstacle> {
        let (module, convention) = (binding.module, binding.object.convention());
        let absent = || {
            if !binding.is_entry_point(symbol) {
                return Obstacle::Undecided(
                    "the compiler made it, and not all its callers are proved through its code".into(),
                );
            }
            Obstacle::Error(format!(
                "{} does not define `{}`: is it the source of this object?",
                module.source.path, symbol.name
            ))
        };
        let id = binding.symbol(&symbol.name).ok_or_else(absent)?;
        let function = module.function(id).ok_or_else(absent)?;
        let definition = function.definition.as_ref().ok_or_else(absent)?;

        let is_mirrored = |id: SymbolId| setup.mirrored.contains(&module[id].name);
        let treat = |id: SymbolId, open: usize| treatment(binding, Some(id), open, setup.recursion_depth, &is_mirrored);
        let is_inlined = |id: SymbolId, open: usize, site: Site| {
            let is_listed = matches!(site, Site::Source { start, .. } if setup.inlined_calls.contains(&start));
            is_listed && open == 0 && final_body(binding, id).is_some()
        };
        let choose = |choice: ChoiceId| setup.second_choices.contains(&choice.0);
        let how = Inlining { module, convention, treat: &treat, choose: &choose };
        let mut flat = flatten_sparing(&how, &is_inlined, id, function, definition)
            .map_err(|error| Obstacle::Undecided(format!("the source has {error}")))?;
        merge_returns(&mut flat.body);
        lockstep_semantics::program::define_padding(&mut flat.body, &module.types);
        let mut object = lift(binding, symbol, setup.recursion_depth, &is_mirrored);
        keep_registers(&mut object, binding, callees);
        drop_incidental_operations(&mut object, &flat.body);
        for (body, side) in [(&flat.body, "source"), (&object, "object")] {
            verify(body)
                .map_err(|flaw| Obstacle::Error(format!("the IR of the {side} is malformed: {}", flaw.what)))?;
        }

        let called = object.insts().filter_map(|inst| match inst {
            Inst::MachineCall { name, .. } => binding.symbol(name.as_deref()?),
            _ => None,
        });
        let named = flat.body.insts().filter_map(|inst| match inst {
            Inst::Call(call) => {
                if let Callee::Direct(id) = call.form.callee {
                    Some(module.resolve(id))
                } else {
                    None
                }
            }
            _ => None,
        });
        let compared: BTreeSet<SymbolId> =
            called.chain(named).filter(|&id| final_body(binding, id).is_some()).collect();
        let is_recursive = !compared.is_empty() && callees.reached_from(id).contains(&id) || setup.recursion_depth > 0;
        let has_volatile_accesses =
            flat.body.insts().filter_map(Inst::access).any(|(_, access)| access.sync != Sync::Plain);
        let keeps_order = !binding.object.assumed().has(lockstep_semantics::promises::Promise::Ordering);
        let placement = convention.place(&function.signature, &module.types);
        let registers = conventions(binding, &flat.body, &object, &placement);
        let object_liveness = tidy_object_code(&mut object, registers);
        let source_liveness = Liveness::new(&flat.body, Conventions::default());
        let ((source, source_flow), (object, object_flow)) =
            (program(flat.body, source_liveness), program(object, object_liveness));
        Ok(Self {
            binding,
            callees,
            id,
            function,
            placement,
            has_volatile_accesses,
            pairs_fences: keeps_order && source.body.insts().any(|inst| matches!(inst, Inst::Fence)),
            beside_barriers: if keeps_order {
                crate::kernel::beside_compiler_barriers(&source.body)
            } else {
                BTreeSet::new()
            },
            source,
            object,
            params: flat.params,
            variadic: flat.variadic,
            restricted: flat.restricted,
            choices: flat.choices,
            compared: compared.into_iter().map(|id| module[id].name.clone()).collect(),
            is_recursive,
            flow: [source_flow, object_flow],
            setup,
        })
    }

    pub fn convention(&self) -> &'a dyn Convention {
        self.binding.object.convention()
    }

    pub fn signature(&self) -> &'a Signature {
        &self.function.signature
    }

    /// The ranges that this function's own arguments may be taken to lie in.
    pub fn preconditions(&self) -> &'a [crate::ranges::Range] {
        self.callees.preconditions(self.binding, self.id)
    }

    /// Callers need not pass this parameter, so nothing may be assumed of it.
    pub fn ignores(&self, param: usize) -> bool {
        self.summary(self.id).ignores(param)
    }

    pub fn summary(&self, callee: SymbolId) -> Summary {
        self.callees.summary(callee)
    }

    /// As [`without_effects`], unless the call may lead back here: whether this function ends is what is in question.
    pub fn without_effects(&self, callee: SymbolId) -> Option<&'a Function> {
        without_effects(self.binding, callee)
            .filter(|function| !self.setup.compares_pure_calls || function.effects == Effects::Const)
            .filter(|_| callee != self.id && !self.callees.reached_from(callee).contains(&self.id))
    }

    pub fn program(&self, owner: Owner) -> &Program {
        if owner == Owner::Source { &self.source } else { &self.object }
    }

    pub fn param_name(&self, index: usize) -> String {
        let given = self.function.definition.as_ref().and_then(|definition| definition.params.get(index));
        given
            .filter(|param| !param.name.is_empty())
            .map_or(format!("argument {}", index + 1), |param| param.name.clone())
    }

    /// The callee-saved registers that the object writes, and the stack pointer.
    pub fn registers_to_restore(&self) -> Vec<Var> {
        let convention = self.convention();
        let saved = (0..convention.registers().len())
            .map(Var::from_index)
            .filter(|var| convention.registers()[var.index()].callee_saved);
        saved.filter(|&var| self.object.liveness.is_read_by_return(var) || var == convention.stack_pointer()).collect()
    }

    pub fn has_loops(&self) -> bool {
        self.flow.iter().any(|flow| !flow.back_edges.is_empty())
    }

    /// A line of the source, or an offset in the object.
    pub fn describe(&self, site: Site) -> String {
        match site {
            Site::Source { start, .. } => format!("line {}", self.binding.line(start)),
            Site::Code { region, offset } => {
                format!("{:#x}", self.binding.object.image()[region].address.unwrap_or(0) + u64::from(offset))
            }
            Site::Nowhere => "the entry".into(),
        }
    }

    /// The first and the last of some lines, or of some addresses.
    pub fn describe_span(&self, sites: &[Site]) -> String {
        let order = |site: &&Site| match **site {
            Site::Source { start, .. } => (0, start),
            Site::Code { region, offset } => (region.0, offset),
            Site::Nowhere => (0, 0),
        };
        let placed = || sites.iter().filter(|site| **site != Site::Nowhere);
        let [first, last] = [placed().min_by_key(order), placed().max_by_key(order)]
            .map(|it| self.describe(it.copied().unwrap_or_default()));
        if first == last { first } else { format!("{first} to {last}") }
    }

    pub fn describe_block(&self, owner: Owner, block: BlockId) -> String {
        let block = &self.program(owner).body[block];
        let mut sites = block.insts.iter().map(|inst| inst.1).chain([block.site]);
        self.describe(sites.find(|site| *site != Site::Nowhere).unwrap_or_default())
    }
}

/// A function whose calls can be added, dropped or moved, and whose arguments all have a known place.
pub fn without_effects<'a>(binding: &Binding<'a>, id: SymbolId) -> Option<&'a Function> {
    let function = binding.module.function(id)?;
    let (signature, types) = (&function.signature, &binding.module.types);
    let scalar = signature.params.iter().chain(&signature.result).all(|&ty| types.scalar_width(ty).is_some());
    (function.effects != Effects::Any && scalar && signature.variadic_after.is_none()).then_some(function)
}

/// A barrier or the like that the source never spells is the compiler's own, and no event.
fn drop_incidental_operations(object: &mut Body, source: &Body) {
    let spells = |name: &str| source.insts().any(|inst| matches!(inst, Inst::System(ours) if *ours.name == *name));
    for block in &mut object.blocks {
        block.insts.retain(|(inst, _)| !matches!(inst, Inst::System(it) if it.incidental && !spells(&it.name)));
    }
}

fn flow_of(body: &Body) -> Flow {
    let successors = |block: &Block| block.terminator.successors().into_iter().map(|next| next.0).collect();
    flow::derive(&body.blocks.iter().map(successors).collect::<Vec<_>>())
}

/// `open` counts the activations of the callee that are being inlined already.
fn treatment(
    binding: &Binding<'_>,
    callee: Option<SymbolId>,
    open: usize,
    depth: usize,
    is_mirrored: &dyn Fn(SymbolId) -> bool,
) -> CallTreatment {
    match callee {
        Some(id) if final_body(binding, id).is_none() => CallTreatment::Call,
        Some(id) if open == 0 && is_mirrored(id) => CallTreatment::Call,
        _ if open <= depth => CallTreatment::Inline,
        _ if depth == 0 => CallTreatment::Call,
        _ => CallTreatment::Cut,
    }
}

/// The object's code, with recursion inlined so deep.
pub fn lift(binding: &Binding<'_>, symbol: &ImageSymbol, depth: usize, is_mirrored: &dyn Fn(SymbolId) -> bool) -> Body {
    binding.object.lift(symbol, &|name, open| treatment(binding, binding.symbol(name), open, depth, is_mirrored))
}

/// Carries the registers that a callee of the unit never writes across its calls, as compilers that have seen it do.
fn keep_registers(body: &mut Body, binding: &Binding<'_>, callees: &Callees) {
    let convention = binding.object.convention();
    let mut read = BTreeSet::from_iter((0..8).map(Var::from_index).chain(body.insts().filter_map(Inst::result)));
    for inst in body.insts() {
        inst.each_operand(|value| read.extend(if let Value::Var(var) = *value { Some(var) } else { None }));
    }
    // A linker's veneer may change the flags and these.
    read.retain(|&var| {
        convention.registers().get(var.index()).is_some_and(|register| {
            !register.callee_saved && register.width > 1 && !["r12", "ip", "x16", "x17"].contains(&&*register.name)
        }) && var != convention.link_register()
    });
    let kept = |inst: &Inst| {
        let Inst::MachineCall { name: Some(name), .. } = inst else { return None };
        let (callee, written) =
            (binding.module.function(binding.symbol(name)?)?, callees.written_registers(binding, name)?);
        let results = registers_of(&convention.place(&callee.signature, &binding.module.types).result);
        Some(Vec::from_iter(read.iter().copied().filter(|var| !written.contains(var) && !results.contains(var))))
    };
    for block in &mut body.blocks {
        for (inst, site) in std::mem::take(&mut block.insts) {
            let mut copies = Vec::new();
            for register in kept(&inst).unwrap_or_default() {
                body.vars.push(Variable { width: body.vars[register.index()].width, name: None });
                copies.push((Var::from_index(body.vars.len() - 1), register));
            }
            let copy = |to: Var, from: Var| (Inst::Assign(to, Expr::Copy(Value::Var(from))), site);
            block.insts.extend(copies.iter().map(|&(spare, register)| copy(spare, register)));
            block.insts.push((inst, site));
            block.insts.extend(copies.iter().map(|&(spare, register)| copy(register, spare)));
        }
    }
}

fn program(body: Body, liveness: Liveness) -> (Program, Flow) {
    let flow = flow_of(&body);
    let loops = Loops::new(&body, flow.in_loop.iter().map(|&(head, block)| (BlockId(head), BlockId(block))));
    (Program { body, liveness, loops }, flow)
}

/// A flattened source, ready to be run by itself, with one return.
pub fn source_program(mut body: Body) -> Program {
    merge_returns(&mut body);
    let liveness = Liveness::new(&body, Conventions::default());
    program(body, liveness).0
}

/// One exit, so that each return of the object is compared once.
fn merge_returns(body: &mut Body) {
    let returned = |block: &Block| if let Terminator::Return(value) = block.terminator { Some(value) } else { None };
    let returns: Vec<Option<Value>> = body.blocks.iter().filter_map(returned).collect();
    if returns.len() < 2 {
        return;
    }
    let result = returns.iter().flatten().next().map(|&value| body.width(value)).map(|width| {
        body.vars.push(Variable { width, name: None });
        Var::from_index(body.vars.len() - 1)
    });
    let (exit, mut site) = (BlockId::from_index(body.blocks.len()), Site::Nowhere);
    for block in &mut body.blocks {
        if let Some(value) = returned(block) {
            let expr = value.map_or(Expr::Indeterminate, Expr::Copy);
            block.insts.extend(result.map(|result| (Inst::Assign(result, expr), block.site)));
            (block.terminator, site) = (Terminator::Jump(exit), block.site);
        }
    }
    body.blocks.push(Block { insts: Vec::new(), terminator: Terminator::Return(result.map(Value::Var)), site });
}

pub fn registers_of<'p>(passings: impl IntoIterator<Item = &'p Passing>) -> Vec<Var> {
    let places = passings.into_iter().flat_map(|passing| match passing {
        Passing::Direct(pieces) => pieces.iter().map(|piece| piece.place).collect(),
        Passing::Indirect(place) => vec![*place],
    });
    places.filter_map(|place| if let Place::Register(var) = place { Some(var) } else { None }).collect()
}

/// A call can only be matched with one that the source makes, so it reads no other registers than those do.
fn conventions(binding: &Binding<'_>, source: &Body, object: &Body, own: &Placement) -> Conventions {
    let (convention, types) = (binding.object.convention(), &binding.module.types);
    let calls = source.insts().filter_map(|inst| if let Inst::Call(call) = inst { Some(call) } else { None });
    let mut signatures: Vec<&Signature> =
        calls.flat_map(|call| call.alternatives.iter().chain([&call.form])).map(|form| &form.signature).collect();
    signatures.extend(object.insts().filter_map(|inst| {
        let Inst::MachineCall { name, .. } = inst else { return None };
        Some(&without_effects(binding, binding.symbol(name.as_deref()?)?)?.signature)
    }));
    signatures.dedup();
    let mut read_by_calls = Vec::new();
    for placement in signatures.into_iter().map(|signature| convention.place(signature, types)) {
        let buffer = placement.result.iter().filter(|result| matches!(result, Passing::Indirect(_)));
        read_by_calls.extend(registers_of(placement.params.iter().chain(buffer)));
    }
    read_by_calls.sort_unstable();
    read_by_calls.dedup();
    let all = (0..convention.registers().len()).map(Var::from_index);
    let (mut read_by_return, written_by_calls): (Vec<Var>, Vec<Var>) =
        all.partition(|var| convention.registers()[var.index()].callee_saved);
    // A register that is never written is restored, and need not be carried along.
    let written: rustc_hash::FxHashSet<Var> = object.insts().filter_map(Inst::result).collect();
    read_by_return.retain(|var| written.contains(var));
    read_by_return.extend(registers_of(own.result.iter().filter(|result| matches!(result, Passing::Direct(_)))));
    Conventions {
        read_by_calls,
        written_by_calls,
        read_by_return,
        always: vec![convention.stack_pointer()],
        skip_unused: true,
    }
}
