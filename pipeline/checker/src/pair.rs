//! A source function and its object code, both made ready to run.

use std::cell::RefCell;

use lockstep_rules::flow::{self, Flow};
use lockstep_semantics::abi::{Convention, Passing, Place, Placement};
use lockstep_semantics::image::{CallTreatment, ImageSymbol};
use lockstep_semantics::ir::{
    Block, BlockId, Body, ChoiceId, Expr, Inst, LocalId, Site, Sync, Terminator, Value, Var, Variable, verify,
};
use lockstep_semantics::module::{Effects, Function, Linkage, Signature, SymbolId};
use lockstep_semantics::program::{
    Conventions, Inlining, Liveness, Loops, Parameter, Program, flatten, tidy_object_code,
};

use crate::Obstacle;
use crate::proof::{Owner, Setup};
use crate::unit::Binding;

pub struct Pair<'a> {
    pub binding: &'a Binding<'a>,
    pub function: &'a Function,
    pub setup: Setup,
    pub placement: Placement,
    pub source: Program,
    pub object: Program,
    pub params: Vec<Parameter>,
    pub variadic: Vec<LocalId>,
    pub restricted: Vec<Var>,
    pub choices: Vec<(BlockId, ChoiceId)>,
    /// The functions of the source that are inlined, and whose code the object also reaches by a call.
    pub called: Vec<String>,
    /// The functions whose recursive calls stay calls.
    pub recursive_calls: Vec<String>,
    pub has_volatile_accesses: bool,
    /// Of the source and of the object.
    pub flow: [Flow; 2],
}

impl<'a> Pair<'a> {
    pub fn new(binding: &'a Binding<'a>, symbol: &ImageSymbol, setup: Setup) -> Result<Self, Obstacle> {
        let (module, convention) = (binding.module, binding.object.convention());
        let absent = || {
            Obstacle::Error(format!(
                "{} does not define `{}`: is it the source of this object?",
                module.source.path, symbol.name
            ))
        };
        let id = binding.symbol(&symbol.name).ok_or_else(absent)?;
        let function = module.function(id).ok_or_else(absent)?;
        let definition = function.definition.as_ref().ok_or_else(absent)?;

        let (recursive, called) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
        let treat = |callee: Option<SymbolId>, open: usize| {
            let stays = |id: SymbolId| {
                module[id].linkage == Linkage::Weak
                    || !binding.has_body(id)
                    || binding.is_undefined_in_object(id)
                    || setup.summarised.contains(&module[id].name)
            };
            recursive.borrow_mut().extend(callee.filter(|_| open > 0).map(|id| module[id].name.clone()));
            match open {
                _ if callee.is_some_and(stays) => CallTreatment::Call,
                _ if open <= setup.recursion_depth => CallTreatment::Inline,
                _ if setup.recursion_depth == 0 => CallTreatment::Call,
                _ => CallTreatment::Cut,
            }
        };
        let choose = |choice: ChoiceId| setup.second_choices.contains(&choice.0);
        let how = Inlining { module, convention, treat: &|id, open| treat(Some(id), open), choose: &choose };
        let mut flat = flatten(&how, id, function, definition)
            .map_err(|error| Obstacle::Undecided(format!("the source has {error}")))?;
        merge_returns(&mut flat.body);
        lockstep_semantics::program::define_padding(&mut flat.body, &module.types);
        let mut object = binding.object.lift(symbol, &|name, open| {
            let callee = binding.symbol(name);
            if open == 0
                && callee.is_some_and(|id| flat.inlined.contains(&id))
                && !called.borrow().iter().any(|known| known == name)
            {
                called.borrow_mut().push(name.to_string());
            }
            treat(callee, open)
        });
        drop_incidental_operations(&mut object, &flat.body);
        setup.rotated.iter().for_each(|&head| rotate(&mut object, head));
        for (body, side) in [(&flat.body, "source"), (&object, "object")] {
            verify(body)
                .map_err(|flaw| Obstacle::Error(format!("the IR of the {side} is malformed: {}", flaw.what)))?;
        }

        let has_volatile_accesses =
            flat.body.insts().filter_map(Inst::access).any(|(_, access)| access.sync != Sync::Plain);
        let placement = convention.place(&function.signature, &module.types);
        let registers = conventions(binding, &flat.body, &object, &placement);
        let object_liveness = tidy_object_code(&mut object, registers);
        let source_liveness = Liveness::new(&flat.body, Conventions::default());
        let ((source, source_flow), (object, object_flow)) =
            (program(flat.body, source_liveness), program(object, object_liveness));
        Ok(Self {
            binding,
            function,
            placement,
            has_volatile_accesses,
            source,
            object,
            params: flat.params,
            variadic: flat.variadic,
            restricted: flat.restricted,
            choices: flat.choices,
            called: called.into_inner(),
            recursive_calls: recursive.into_inner(),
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

/// Sends the edges that enter a loop to a copy of its head, which changes no behaviour.
fn rotate(body: &mut Body, head: u32) {
    let (flow, copy) = (flow_of(body), BlockId::from_index(body.blocks.len()));
    let Some(original) = body.blocks.get(head as usize).cloned() else { return };
    for &(from, _) in flow.edges.iter().filter(|&&(from, to)| to == head && !flow.in_loop.contains(&(head, from))) {
        body.blocks[from as usize]
            .terminator
            .each_successor_mut(|next| *next = if next.0 == head { copy } else { *next });
    }
    body.blocks.push(original);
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
