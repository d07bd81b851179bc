//! The rows that the shipped rules derive, each with why it holds.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use lockstep_rules::whole::blockers::held_up;
use lockstep_rules::whole::calls::Way;
use lockstep_rules::whole::contexts::{Sharing, contexts};
use lockstep_rules::whole::summaries::{Property, summarise};
use lockstep_rules::whole::touches::{Base, Direction, Touch};

use crate::base::direction_word;
use crate::graph::{way_from, ways_to};
use crate::program::Program;
use crate::schema::{Cell, Row, row};

const RESET: u64 = 1;

fn property_word(property: Property) -> &'static str {
    match property {
        Property::ReadsData => "reads data",
        Property::WritesData => "writes data",
        Property::TouchesDevice => "touches a device",
        Property::CallsPointer => "calls a pointer",
        Property::Recursion => "recursion",
        Property::UnknownTarget => "unknown target",
        Property::OutsideCode => "code outside the program",
        Property::DynamicFrame => "dynamic frame",
        _ => "code that cannot be read",
    }
}

/// Rows that say the same become one, with all their reasons.
fn merged(rows: impl IntoIterator<Item = Row>) -> Vec<Row> {
    let mut reasons: BTreeMap<Vec<Cell>, Vec<String>> = BTreeMap::new();
    rows.into_iter().for_each(|row| reasons.entry(row.cells).or_default().extend(row.why));
    reasons.into_iter().map(|(cells, why)| Row { cells, why }).collect()
}

/// For each property, the ways to the functions that have it themselves.
type Ways = BTreeMap<Property, HashMap<usize, usize>>;

impl Program {
    pub(crate) fn derived_rows(&self, relation: &str) -> Vec<Row> {
        match relation {
            "call" => self.call_rows(),
            "summary" => self.summary_rows(),
            "blocker" => self.blocker_rows(),
            "depth" => self.depth_rows().into_iter().map(|(_, row, _)| row).collect(),
            "stack" => self.stack_rows(),
            "device" | "touches" => self.touch_rows(relation == "device"),
            "runs_in" => self.context_rows().0,
            "shared" => self.context_rows().1,
            _ => unreachable!("`{relation}` is in the schema and has no rules"),
        }
    }

    fn path(&self, functions: &[usize]) -> String {
        functions.iter().map(|&function| self.name(function)).collect::<Vec<_>>().join(" > ")
    }

    /// As in ` (uart.c:12)`, where the source of a function names something.
    fn line_of(&self, function: usize, named: &str) -> String {
        let stem = named.split(['.', '@']).next().unwrap_or(named);
        let mention = self.functions[function].written.mentions.iter().find(|(name, ..)| name == stem);
        mention.map(|(_, file, line)| format!(" ({file}:{line})")).unwrap_or_default()
    }

    fn call_rows(&self) -> Vec<Row> {
        let graph = self.graph();
        merged(graph.targets.iter().map(|&(site, callee, way)| {
            let call = &self.calls[site];
            let (caller, name, at) = (self.name(call.caller), self.name(callee), call.address);
            let holder = || {
                let first = self.addresses_taken.partition_point(|&(taken, _)| taken < callee);
                self.addresses_taken[first].1.name(self)
            };
            let why = match way {
                Way::Direct => format!("{caller} calls it at {at:#x}{}", self.line_of(call.caller, name)),
                Way::Table(table) => {
                    format!("at {at:#x} it calls an element of {}, which holds {name}", self.variables[table].name)
                }
                Way::SameType(ty) => {
                    format!(
                        "at {at:#x} it calls a pointer to {}, and {} takes the address of {name}",
                        graph.type_names[ty],
                        holder()
                    )
                }
                _ => format!(
                    "at {at:#x} it calls a pointer, and {} takes the address of {name}; a type is not known",
                    holder()
                ),
            };
            row![caller, name, if way == Way::Direct { "direct" } else { "pointer" }].because(vec![why])
        }))
    }

    fn ways(&self, own: &[(usize, Property)]) -> Ways {
        let properties: BTreeSet<_> = own.iter().map(|&(_, property)| property).collect();
        let ends = |wanted| own.iter().filter(move |&&(_, property)| property == wanted).map(|&(function, _)| function);
        properties.into_iter().map(|property| (property, ways_to(ends(property), &self.graph().callers))).collect()
    }

    fn why_it_has(&self, function: usize, property: Property, ways: &Ways) -> String {
        format!("{}: {}", property_word(property), self.path(&way_from(function, &ways[&property])))
    }

    fn summary_rows(&self) -> Vec<Row> {
        let own = [self.own_effects(), self.own_doubts(&self.depths())].concat();
        let ways = self.ways(&own);
        let found =
            summarise(&self.graph().edges, &own).into_iter().filter(|&(id, _)| self.functions[id].object.is_some());
        found
            .map(|(id, has)| row![self.name(id), property_word(has)].because(vec![self.why_it_has(id, has, &ways)]))
            .collect()
    }

    fn blocker_rows(&self) -> Vec<Row> {
        let own = |id: usize| self.functions[id].checked.as_ref().map(|checked| checked.own.as_str());
        let unproved: Vec<_> =
            (0..self.functions.len()).filter(|&id| own(id).is_some_and(|own| own != "proved")).collect();
        let mut leaning = vec![Vec::new(); self.functions.len()];
        let mut leans_on = Vec::new();
        for (id, function) in self.functions.iter().enumerate() {
            function.leans_on.iter().for_each(|&other| leaning[other].push(id));
            leans_on.extend(function.leans_on.iter().map(|&other| (id, other)));
        }
        let mut rows = Vec::new();
        for held in held_up(&leans_on, &unproved).chunk_by(|a, b| a.0 == b.0) {
            let blocker = held[0].0;
            let next = ways_to([blocker], &leaning);
            let bytes: u64 = held.iter().map(|&(_, id)| self.functions[id].bytes).sum();
            let why = held
                .iter()
                .map(|&(_, id)| format!("{} bytes: {}", self.functions[id].bytes, self.path(&way_from(id, &next))));
            let row = row![self.name(blocker), own(blocker).unwrap_or_default(), bytes, held.len() as u64];
            rows.push((bytes, row.because(why.collect())));
        }
        rows.sort_by_key(|&(bytes, _)| std::cmp::Reverse(bytes));
        rows.into_iter().map(|(_, row)| row).collect()
    }

    /// For each function that is defined, the deepest first: its number, its row and its deepest path.
    fn depth_rows(&self) -> Vec<(usize, Row, String)> {
        let (frames, depths) = (self.frames(), self.depths());
        let own = self.own_doubts(&depths);
        let ways = self.ways(&own);
        let mut doubts = vec![Vec::new(); self.functions.len()];
        summarise(&self.graph().edges, &own).into_iter().for_each(|(id, doubt)| doubts[id].push(doubt));
        let step = |id: usize| match frames[id].callees.iter().find(|&&(callee, _)| Some(callee) == depths[id].through)
        {
            Some(&(callee, held)) => {
                let name = self.name(callee);
                format!("{} has {held} bytes in use when it calls {name}{}", self.name(id), self.line_of(id, name))
            }
            None => format!("{} uses {} bytes", self.name(id), frames[id].bytes),
        };
        let mut defined: Vec<_> = (0..self.functions.len()).filter(|&id| self.functions[id].object.is_some()).collect();
        defined.sort_by_key(|&id| (std::cmp::Reverse(depths[id].bytes), self.name(id)));
        let row = |id: usize| {
            let path: Vec<_> = std::iter::successors(Some(id), |&here| depths[here].through).collect();
            let mut why: Vec<_> = path.iter().map(|&on_path| step(on_path)).collect();
            why.extend(doubts[id].iter().map(|&doubt| self.why_it_has(id, doubt, &ways)));
            let culprit = |doubt: &Property| {
                let way = way_from(id, &ways[doubt]);
                format!("{} in {}", property_word(*doubt), self.name(way[way.len() - 1]))
            };
            let doubt = doubts[id].iter().map(culprit).collect::<Vec<_>>().join(", ");
            (id, row![self.name(id), depths[id].bytes, &*doubt].because(why), self.path(&path))
        };
        defined.into_iter().map(row).collect()
    }

    fn stack_rows(&self) -> Vec<Row> {
        let mut kinds: HashMap<usize, &str> = self.addresses_taken.iter().map(|&(id, _)| (id, "pointer")).collect();
        kinds.extend(self.handlers().into_iter().map(|id| (id, "handler")));
        kinds.extend(self.vectors.iter().filter(|&&(number, _)| number == RESET).map(|&(_, id)| (id, "reset")));
        let mut rows = Vec::new();
        for (id, mut row, path) in self.depth_rows() {
            let is_uncalled = self.graph().callers[id].iter().all(|&caller| caller == id);
            if let Some(kind) = kinds.get(&id).copied().or(is_uncalled.then_some("uncalled")) {
                row.cells.insert(1, kind.into());
                row.cells.push(Cell::Text(path));
                rows.push(row);
            }
        }
        rows
    }

    fn handlers(&self) -> Vec<usize> {
        self.vectors.iter().filter(|&&(number, _)| number != RESET).map(|&(_, id)| id).collect()
    }

    fn why_it_touches(&self, touch: &Touch) -> String {
        let (function, verb) = (self.name(touch.function), direction_word(touch.direction));
        let line = match touch.place.base {
            Base::Variable(id) => self.line_of(touch.function, &self.variables[id].name),
            _ => String::new(),
        };
        if let Some(callee) = touch.through {
            return format!("{function} hands a pointer to {}, which {verb}s through it{line}", self.name(callee));
        }
        let mut accesses = self.functions[touch.function].accesses.iter();
        let access = accesses.find(|access| (access.place, access.direction) == (touch.place, touch.direction));
        format!("{function} {verb}s it at {:#x}{line}", access.map_or(0, |access| access.address))
    }

    fn touch_rows(&self, of_devices: bool) -> Vec<Row> {
        merged(self.touches().iter().filter_map(|touch| {
            let (function, kind) = (self.name(touch.function), direction_word(touch.direction));
            let row = match touch.place.base {
                Base::Device if of_devices => {
                    row![function, kind, touch.place.offset as u64, u64::from(touch.place.is_exact)]
                }
                Base::Variable(id) if !of_devices => row![function, kind, &*self.variables[id].name],
                _ => return None,
            };
            Some(row.because(vec![self.why_it_touches(touch)]))
        }))
    }

    /// Those of `runs_in`, and those of `shared`.
    fn context_rows(&self) -> (Vec<Row>, Vec<Row>) {
        let graph = self.graph();
        let mut writes = BTreeMap::new();
        for touch in self.touches() {
            // Reset fills whole sections, from the address of whichever variable is first.
            let is_start_up = !touch.place.is_exact && self.vectors.contains(&(RESET, touch.function));
            if let (Base::Variable(variable), Direction::Write, false) =
                (touch.place.base, touch.direction, is_start_up)
            {
                writes.entry((touch.function, variable)).or_insert(touch);
            }
        }
        let handlers = self.handlers();
        let written: Vec<_> = writes.keys().copied().collect();
        let (runs_in, shared) = contexts(self.functions.len(), &graph.edges, &handlers, &written);
        let mut callees = vec![Vec::new(); self.functions.len()];
        graph.edges.iter().for_each(|&(caller, callee)| callees[caller].push(callee));
        let ways: HashMap<_, _> = handlers.iter().map(|&handler| (handler, ways_to([handler], &callees))).collect();
        let path = |handler: usize, function| {
            self.path(&way_from(function, &ways[&handler]).into_iter().rev().collect::<Vec<_>>())
        };
        let runs =
            |&(handler, id): &(usize, usize)| row![self.name(id), self.name(handler)].because(vec![path(handler, id)]);
        let shares = |&Sharing { variable, handler, writer, other_handler, other_writer, .. }: &Sharing| {
            let outside = || format!("{} runs outside all handlers", self.name(other_writer));
            let why = vec![
                path(handler, writer),
                self.why_it_touches(&writes[&(writer, variable)]),
                other_handler.map_or_else(outside, |other| path(other, other_writer)),
                self.why_it_touches(&writes[&(other_writer, variable)]),
            ];
            let other = other_handler.map_or("", |other| self.name(other));
            row![&*self.variables[variable].name, self.name(handler), self.name(writer), other, self.name(other_writer)]
                .because(why)
        };
        (runs_in.iter().map(runs).collect(), shared.iter().map(shares).collect())
    }
}
