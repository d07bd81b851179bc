//! Adds one object to a program.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;

use lockstep_arm::{ArmObject, Listed};
use lockstep_rules::whole::touches::{Base, Place};
use lockstep_semantics::image::{CallTreatment, ImageSymbol, ObjectCode, RegionKind};
use lockstep_semantics::ir::{Body, Site, Terminator};
use lockstep_system::Profile;

use super::builder::Builder;
use super::{AT_EXIT, AT_START, Access, Block, CallSite, Callee, Checked, Function, Holder, Variable};
use crate::memory::Memory;
use crate::source::Sources;
use crate::survey::{self, Survey};
use crate::value::{self, Value};

/// On Cortex-M the addresses below are memory, whether or not a section lies there.
const FIRST_DEVICE_OF_M: u64 = 0x4000_0000;
const FIRST_DEVICE: u64 = 0x1000;
const MOST_VECTORS: u64 = 512;

struct Defined<'a> {
    id: usize,
    symbol: &'a ImageSymbol,
    end: u64,
}

pub(super) struct Reader<'a> {
    builder: &'a mut Builder,
    object: &'a ArmObject,
    memory: Memory<'a>,
    /// By the address of the first instruction.
    functions: BTreeMap<u64, Defined<'a>>,
    /// By address.
    variables: HashMap<u64, usize>,
    /// Where each direct branch of the object goes.
    targets: HashMap<Site, u64>,
}

impl<'a> Reader<'a> {
    pub fn new(builder: &'a mut Builder, object: &'a ArmObject) -> Self {
        let memory = Memory::new(object.image(), object.data_model().pointer_bytes);
        Self { builder, object, memory, functions: BTreeMap::new(), variables: HashMap::new(), targets: HashMap::new() }
    }

    pub fn read(mut self, sources: &Sources, checked: Vec<Checked>) {
        self.define_variables();
        self.define_functions(sources);
        self.attach(checked);
        let symbols: Vec<_> = self.functions.values().map(|defined| (defined.id, defined.symbol)).collect();
        for (id, symbol) in symbols {
            let body = self.object.lift(symbol, &|_, _| CallTreatment::Call);
            self.read_function(id, &body, survey::survey(&body, self.object.convention(), &self.memory));
        }
        let tables = self.read_vector_tables();
        self.read_pointers_in_data(&tables);
    }

    fn number(&self) -> usize {
        self.builder.program.objects.len() - 1
    }

    fn define_variables(&mut self) {
        for (start, symbol) in self.memory.variables() {
            let id = self.builder.program.variables.len();
            let object = Some(self.number());
            let (address, is_constant) = (self.memory.shown(start), self.memory.is_constant(start));
            let variable = Variable { name: symbol.name.clone(), object, address, bytes: symbol.size, is_constant };
            self.builder.program.variables.push(variable);
            self.variables.insert(start, id);
            if symbol.exported {
                self.builder.variables.define(&symbol.name, id, self.object.is_weak(&symbol.name));
            }
        }
    }

    fn define_functions(&mut self, sources: &Sources) {
        let symbols = self.object.image().symbols.iter();
        let mut symbols: Vec<_> = symbols.filter(|it| it.is_function && !self.memory.is_external(it.region)).collect();
        // Of the names of one function, the first is the one that people wrote its body under.
        symbols.sort_by_cached_key(|it| (it.size == 0, self.object.is_weak(&it.name), !it.exported, it.name.len()));
        for symbol in symbols {
            let start = self.memory.pointer_to(symbol) & !1;
            if !self.functions.contains_key(&start) {
                self.define_function(symbol, start, sources);
            }
            if symbol.exported {
                self.builder.functions.define(
                    &symbol.name,
                    self.functions[&start].id,
                    self.object.is_weak(&symbol.name),
                );
            }
        }
    }

    fn define_function(&mut self, symbol: &'a ImageSymbol, start: u64, sources: &Sources) {
        let listing = self.object.listing(symbol);
        let address = |site| self.memory.address(site).unwrap_or(0);
        self.targets.extend(listing.iter().filter_map(|it| Some((it.site, address(it.target?)))));
        let bytes = listing.iter().map(|listed| listed.size).sum();
        let function = Function {
            name: symbol.name.clone(),
            object: Some(self.number()),
            address: self.memory.shown(start),
            bytes,
            written: sources.of(&symbol.name).cloned().unwrap_or_default(),
            listing: listing.into_iter().map(|listed| (self.memory.shown(address(listed.site)), listed)).collect(),
            ..Function::default()
        };
        let id = self.builder.program.functions.len();
        self.builder.program.functions.push(function);
        self.functions.insert(start, Defined { id, symbol, end: start + bytes });
    }

    fn function_around(&self, address: u64) -> Option<usize> {
        let (_, defined) = self.functions.range(..=address).next_back()?;
        (address < defined.end).then_some(defined.id)
    }

    fn attach(&mut self, all: Vec<Checked>) {
        let symbols = self.object.image().symbols.iter().filter(|symbol| symbol.is_function);
        let by_name: HashMap<&str, usize> = symbols
            .filter_map(|it| Some((it.name.as_str(), self.functions.get(&(self.memory.pointer_to(it) & !1))?.id)))
            .collect();
        let id_of = |checked: &Checked| match checked.address {
            Some(address) => self.function_around(address),
            None => by_name.get(checked.name.as_str()).copied(),
        };
        let ids: Vec<_> = all.iter().map(id_of).collect();
        let in_file: HashMap<_, _> =
            all.iter().zip(&ids).filter_map(|(it, &id)| Some(((it.file.clone(), it.name.clone()), id?))).collect();
        for (checked, id) in all.into_iter().zip(ids) {
            let Some(function) = id.map(|id| &mut self.builder.program.functions[id]) else { continue };
            if function.checked.is_none() || function.name == checked.name {
                let other =
                    |name: &String| in_file.get(&(checked.file.clone(), name.clone())).or(by_name.get(name.as_str()));
                function.leans_on = checked.leans_on.iter().filter_map(other).copied().collect();
                function.checked = Some(checked);
            }
        }
    }

    /// The undefined symbol at an address, and how far into it that is.
    fn external_at(&self, address: u64) -> Option<(&'a str, u64)> {
        let (start, region) = self.memory.region_at(address).filter(|&(_, region)| self.memory.is_external(region))?;
        Some((&self.memory.image[region].name, address - start))
    }

    fn function_starting_at(&mut self, address: u64) -> Option<usize> {
        let Some((name, 0)) = self.external_at(address) else { return Some(self.functions.get(&address)?.id) };
        let functions = &mut self.builder.program.functions;
        Some(*self.builder.functions.wanted.entry(name.to_owned()).or_insert_with(|| {
            functions.push(Function { name: name.to_owned(), ..Function::default() });
            functions.len() - 1
        }))
    }

    /// A pointer to Thumb code is odd.
    fn function_pointed_at(&mut self, pointer: u64) -> Option<usize> {
        match self.functions.get(&(pointer & !1)) {
            Some(defined) => (self.memory.pointer_to(defined.symbol) == pointer && pointer != 0).then_some(defined.id),
            None => self.function_starting_at(pointer),
        }
    }

    /// With how far into it the address is.
    fn variable_at(&mut self, address: u64) -> Option<(usize, u64)> {
        if let Some((start, _)) = self.memory.variable_at(address) {
            return Some((self.variables[&start], address - start));
        }
        let (name, offset) = self.external_at(address)?;
        let variables = &mut self.builder.program.variables;
        let id = self.builder.variables.wanted.entry(name.to_owned()).or_insert_with(|| {
            variables.push(Variable { name: name.to_owned(), ..Variable::default() });
            variables.len() - 1
        });
        Some((*id, offset))
    }

    fn place(&mut self, value::Place { base, offset, is_exact }: value::Place) -> Option<Place> {
        let address = offset as u64;
        let first_device =
            if self.object.profile() == Profile::Microcontroller { FIRST_DEVICE_OF_M } else { FIRST_DEVICE };
        let (base, offset) = match base {
            value::Base::Stack => return None,
            value::Base::Argument(register) => (Base::Argument(register), offset),
            value::Base::Zero if let Some((id, offset)) = self.variable_at(address) => {
                (Base::Variable(id), offset as i64)
            }
            // A small negative number that is added to a pointer is no address.
            value::Base::Zero if !is_exact && (address as i32).unsigned_abs() < FIRST_DEVICE as u32 => return None,
            value::Base::Zero if address >= first_device && self.memory.region_at(address).is_none() => {
                (Base::Device, offset)
            }
            value::Base::Zero => return None,
        };
        Some(Place { base, offset, is_exact })
    }

    fn shown(&self, site: Site) -> u64 {
        self.memory.shown(self.memory.address(site).unwrap_or(0))
    }

    fn read_function(&mut self, id: usize, body: &Body, survey: Survey) {
        let mut accesses = Vec::new();
        for access in &survey.accesses {
            if let Some(place) = self.place(access.place) {
                let (direction, bytes) = (access.direction, access.bytes);
                accesses.push(Access { address: self.shown(access.site), place, direction, bytes });
            }
        }
        for &number in &survey.numbers {
            let taken = self.function_pointed_at(number);
            self.builder.program.addresses_taken.extend(taken.map(|taken| (taken, Holder::Function(id))));
        }
        survey.calls.iter().for_each(|call| self.read_call(id, call));
        self.read_hidden_calls(id, &survey);
        let blocks = self.blocks(id, body);
        let function = &mut self.builder.program.functions[id];
        (function.frame_bytes, function.frame_kind) = (survey.frame_bytes, survey.frame_kind);
        (function.accesses, function.blocks) = (accesses, blocks);
    }

    fn read_call(&mut self, caller: usize, call: &survey::Call) {
        let known = |place: &value::Place| {
            (place.base == value::Base::Zero && place.is_exact).then_some(place.offset as u64 & !1)
        };
        let direct: Option<Vec<_>> =
            call.target.places().iter().map(|it| self.function_starting_at(known(it)?)).collect();
        let callees = match (direct, &call.target) {
            (Some(ids), Value::OneOf(_)) => ids.into_iter().map(Callee::Direct).collect(),
            (_, &Value::ElementOf(address)) => vec![Callee::Pointer(self.variable_at(address).map(|(id, _)| id))],
            _ => vec![Callee::Pointer(None)],
        };
        let mut arguments = Vec::new();
        for (register, value) in (0..).zip(&call.arguments) {
            arguments.extend(value.places().iter().filter_map(|&place| Some((register, self.place(place)?))));
        }
        let (address, stack_bytes) = (self.shown(call.site), call.stack_bytes);
        let site = |callee| CallSite { caller, address, stack_bytes, callee, arguments: arguments.clone() };
        self.builder.program.calls.extend(callees.into_iter().map(site));
    }

    /// The lifter replaces a call of a run-time helper by its meaning, and stops where code runs on into the next function.
    fn read_hidden_calls(&mut self, caller: usize, survey: &Survey) {
        let shown: BTreeSet<_> = survey.calls.iter().filter_map(|call| self.memory.address(call.site)).collect();
        let mut transfers = BTreeMap::new();
        for (site, &stack_bytes) in &survey.stack_at {
            let address = self.memory.address(*site).unwrap_or(0);
            if let Some(&target) = self.targets.get(site).filter(|_| !shown.contains(&address)) {
                transfers.insert(address, (target, stack_bytes));
            }
        }
        let last = self.builder.program.functions[caller].listing.last().map(|(_, listed)| listed);
        if let Some(last) =
            last.filter(|last| last.is_straight && last.text != "nop" && survey.strays.contains(&last.site))
        {
            let address = self.memory.address(last.site).unwrap_or(0);
            transfers.insert(address, (address + last.size, survey.stack_at[&last.site]));
        }
        for (address, (target, stack_bytes)) in transfers {
            if let Some(callee) = self.function_starting_at(target).filter(|&callee| callee != caller) {
                let (address, callee) = (self.memory.shown(address), Callee::Direct(callee));
                self.builder.program.calls.push(CallSite {
                    caller,
                    address,
                    stack_bytes,
                    callee,
                    arguments: Vec::new(),
                });
            }
        }
    }

    /// The listing gives the direct branches, and the lifted body the cases of tables and which instructions go on.
    fn blocks(&self, id: usize, body: &Body) -> Vec<Block> {
        let function = &self.builder.program.functions[id];
        let code: Vec<&(u64, Listed)> = function.listing.iter().filter(|(_, listed)| !listed.is_data).collect();
        let addresses: HashMap<Site, u64> = code.iter().map(|(address, listed)| (listed.site, *address)).collect();
        let mut jumps: BTreeMap<u64, BTreeSet<u64>> = BTreeMap::new();
        for block in body.blocks.iter().filter(|block| matches!(block.terminator, Terminator::Switch { .. })) {
            let first_sites = block
                .terminator
                .successors()
                .into_iter()
                .map(|next| body[next].insts.first().map_or(body[next].site, |it| it.1));
            let cases = first_sites.filter(|site| *site != block.site).filter_map(|site| addresses.get(&site));
            addresses
                .get(&block.site)
                .into_iter()
                .for_each(|&from| jumps.entry(from).or_default().extend(cases.clone()));
        }
        for (address, listed) in &code {
            let inside = listed.target.and_then(|target| addresses.get(&target)).filter(|_| !listed.is_call);
            if inside.is_some() || !listed.goes_on {
                jumps.entry(*address).or_default().extend(inside);
            }
        }
        let starts: BTreeSet<u64> = jumps.values().flatten().copied().collect();
        let continues = |before: &&(u64, Listed), after: &&(u64, Listed)| {
            before.0 + before.1.size == after.0 && !jumps.contains_key(&before.0) && !starts.contains(&after.0)
        };
        let all: BTreeSet<_> = addresses.values().collect();
        let block = |run: &[&(u64, Listed)]| {
            let (last, listed) = run[run.len() - 1];
            let end = last + listed.size;
            let mut successors = jumps.get(last).cloned().unwrap_or_default();
            successors.extend(Some(end).filter(|end| listed.goes_on && all.contains(end)));
            Block { address: run[0].0, bytes: end - run[0].0, successors: successors.into_iter().collect() }
        };
        code.chunk_by(continues).map(block).collect()
    }

    /// A Cortex-M's table starts a section or a variable with the stack's address and then that of reset. Gives their bytes.
    fn read_vector_tables(&mut self) -> Vec<Range<u64>> {
        if self.object.profile() != Profile::Microcontroller {
            return Vec::new();
        }
        let image = self.memory.image;
        let is_named = |name: &str| name.to_lowercase().contains("vector");
        let mut candidates: BTreeMap<u64, (u64, bool)> =
            image.ids().map(|id| (self.memory.start(id), (image[id].size, is_named(&image[id].name)))).collect();
        for (start, symbol) in self.memory.variables() {
            let is_in_named = candidates.get(&start).is_some_and(|&(_, is_named)| is_named);
            candidates.insert(start, (symbol.size, is_in_named || is_named(&symbol.name)));
        }
        let linked = self.object.is_linked();
        let lowest = image
            .regions
            .iter()
            .filter(|it| it.kind != RegionKind::Writable && it.size > 0)
            .filter_map(|it| it.address)
            .min();
        let mut tables = Vec::new();
        for (start, (size, is_named)) in candidates {
            let word =
                |this: &Self, number: u64| this.memory.initial(start + 4 * number, 4).filter(|_| 4 * number < size);
            let has_stack = word(self, 0).is_some_and(|top| top != 0 && top % 4 == 0);
            let has_reset = word(self, 1).is_some_and(|pointer| self.function_pointed_at(pointer).is_some());
            if !(has_stack && has_reset && (is_named || linked && Some(start) == lowest)) {
                continue;
            }
            let mut number = 1;
            while let Some(pointer) = word(self, number).filter(|_| number < MOST_VECTORS) {
                match self.function_pointed_at(pointer) {
                    Some(function) => self.builder.program.vectors.push((number, function)),
                    // Vendors keep checksums and the like in the reserved entries.
                    None if pointer == 0 || number < 16 => {}
                    None => break,
                }
                number += 1;
            }
            tables.push(start..start + 4 * number);
        }
        tables
    }

    fn read_pointers_in_data(&mut self, vector_tables: &[Range<u64>]) {
        let (image, size) = (self.memory.image, self.memory.pointer_bytes);
        for id in image.ids() {
            let (start, region) = (self.memory.start(id), &image[id]);
            let offsets: Vec<u64> = match region.address {
                Some(_) => (start.wrapping_neg() % size..region.bytes.len() as u64).step_by(size as usize).collect(),
                None => region.relocations.iter().map(|relocation| relocation.offset).collect(),
            };
            let is_unwinding = region.name.starts_with(".ARM.ex") || region.name.starts_with(".eh_frame");
            for address in offsets.into_iter().map(|offset| start + offset).filter(|_| !is_unwinding) {
                // The survey has read the literals of functions.
                if self.function_around(address).is_some() || vector_tables.iter().any(|table| table.contains(&address))
                {
                    continue;
                }
                if let Some(function) = self.memory.initial(address, size).and_then(|it| self.function_pointed_at(it)) {
                    let holder = match region.name.split('.').nth(1) {
                        Some("preinit_array" | "init_array") => Holder::Schedule(self.number(), AT_START),
                        Some("fini_array") => Holder::Schedule(self.number(), AT_EXIT),
                        _ => self
                            .variable_at(address)
                            .map_or(Holder::Anonymous(self.number()), |it| Holder::Variable(it.0)),
                    };
                    self.builder.program.addresses_taken.push((function, holder));
                }
            }
        }
    }
}
