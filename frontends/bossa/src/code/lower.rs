//! The translation to IR: the data, and the functions that every policy has.

use lockstep_semantics::ir::{Site, Terminator, Value};
use lockstep_semantics::module::{
    Data, DataModel, Effects, Function, Initial, Linkage, Module, Signature, Symbol, SymbolId, SymbolKind,
};
use lockstep_semantics::types::{Type, TypeId, TypeKind, Types};
use rustc_hash::FxHashMap;

use super::lower_handler::{Lowerer, NOBODY};
use super::{Datum, data, fire_symbol, handler_symbol};
use crate::policy::Policy;
use crate::states::{MAX_PROCESSES, StateSet};

pub struct Unit<'p> {
    pub policy: &'p Policy,
    pub module: Module,
    pub data: FxHashMap<Datum, SymbolId>,
    /// Defined before anything that calls them.
    pub outranks: Option<SymbolId>,
    pub select: Option<SymbolId>,
    word: TypeId,
}

impl Policy {
    pub fn lower(&self, model: DataModel) -> Module {
        let mut types = Types::default();
        let [word, wide] = [("bossa_word", 4, 3), ("unsigned long long", 8, 5)].map(|(name, size, rank)| {
            types.add(Type { name: name.into(), size, align: size, kind: TypeKind::Int { signed: false, rank } })
        });
        let module = Module { source: self.source.clone(), model, types, symbols: Vec::new() };
        let mut unit = Unit { policy: self, module, data: FxHashMap::default(), outranks: None, select: None, word };
        for datum in data(self) {
            unit.datum(datum, if datum.is_wide() { wide } else { word });
        }
        unit.ordering();
        unit.services();
        for handler in &self.handlers {
            for (event, _) in &handler.events {
                unit.function(handler_symbol(event), handler.heading.into(), &["target", "source"], |lowerer| {
                    lowerer.statement(&handler.body);
                    None
                });
            }
        }
        unit.module
    }
}

impl Unit<'_> {
    fn add(&mut self, name: String, site: Site, kind: SymbolKind) -> SymbolId {
        self.module.symbols.push(Symbol { name, linkage: Linkage::External, site, kind });
        SymbolId::from_index(self.module.symbols.len() - 1)
    }

    fn datum(&mut self, datum: Datum, element: TypeId) {
        let (types, length) = (&mut self.module.types, MAX_PROCESSES as u64);
        let (mut ty, align) = (element, types[element].size);
        if datum.is_per_process() {
            let kind = TypeKind::Array { element, length };
            ty = types.add(Type { name: "array".into(), size: align * length, align, kind });
        }
        let initial = match datum.initial(self.policy) {
            0 => Initial::Zero,
            value => Initial::Bytes { bytes: value.to_le_bytes().into(), pointers: Vec::new() },
        };
        let size = Some(types[ty].size);
        let data =
            Data { ty, size, align, constant: false, volatile: false, thread_local: false, exposed: false, initial };
        let id = self.add(datum.symbol(self.policy), Site::Nowhere, SymbolKind::Data(data));
        self.data.insert(datum, id);
    }

    /// Every parameter is a word, and so is what `body` gives as the result.
    fn function(
        &mut self,
        name: String,
        site: Site,
        params: &[&str],
        body: impl FnOnce(&mut Lowerer<'_>) -> Option<Value>,
    ) -> SymbolId {
        let mut lowerer = Lowerer::new(self, site, params);
        let result = body(&mut lowerer);
        let definition = Some(lowerer.finish(result));
        let params = vec![self.word; params.len()];
        let signature = Signature { params, result: result.map(|_| self.word), variadic_after: None };
        self.add(name, site, SymbolKind::Function(Function { signature, effects: Effects::Any, definition }))
    }

    fn ordering(&mut self) {
        let policy = self.policy;
        let outranks = self.function("bossa_outranks".into(), Site::Nowhere, &["p", "q"], |this| {
            this.compare_keys();
            Some(this.word(0))
        });
        let precedes = self.function("bossa_precedes".into(), Site::Nowhere, &["p", "q"], |this| {
            this.compare_keys();
            let mut arrivals = [0, 1].map(|param| this.load(Datum::Arrival, Some(this.param(param))));
            arrivals.rotate_left(policy.lifo.into());
            let is_first = this.ir.ult(arrivals[0], arrivals[1]);
            Some(this.widen(is_first))
        });
        [outranks, precedes].iter().for_each(|id| self.module.symbols[id.index()].linkage = Linkage::Internal);
        self.outranks = Some(outranks);
        self.select = Some(self.function("bossa_select".into(), Site::Nowhere, &[], |this| {
            let best = this.ir.new_var(32, Some("best"));
            this.ir.set(best, this.word(NOBODY));
            this.each_member(StateSet::of(policy.selected), "p", |this, process| {
                let [compare, take, done] = [(); 3].map(|()| this.ir.new_block());
                let is_first = this.ir.eq(Value::Var(best), this.word(NOBODY));
                this.ir.branch(is_first, take, compare);
                this.ir.switch_to(compare);
                this.assume_process(Value::Var(best));
                let is_better = this.call(precedes, vec![process, Value::Var(best)]);
                this.branch(is_better, take, done);
                this.ir.switch_to(take);
                this.ir.set(best, process);
                this.ir.jump(done);
                this.ir.switch_to(done);
            });
            Some(Value::Var(best))
        }));
    }

    fn services(&mut self) {
        let policy = self.policy;
        self.function("bossa_attach".into(), Site::Nowhere, &["p"], |this| {
            let process = this.process_number(this.param(0));
            for (index, attribute) in policy.attributes.iter().enumerate() {
                this.store(Datum::Attribute(index), Some(process), this.word(attribute.initial));
            }
            (0..policy.timers.len()).for_each(|timer| this.set_bit(Datum::Started(timer), process, false));
            None
        });
        self.function("bossa_running".into(), Site::Nowhere, &[], |this| {
            let [members, holder] = [Datum::Members, Datum::Holder].map(|datum| this.load(datum(policy.running), None));
            let is_idle = this.ir.is_zero(members);
            Some(this.ir.select(is_idle, this.word(NOBODY), holder))
        });
        for (timer, name) in policy.timers.iter().enumerate() {
            self.function(fire_symbol(name), Site::Nowhere, &["p"], |this| {
                let process = this.process_number(this.param(0));
                let (started, live) = (this.load(Datum::Started(timer), None), this.members(policy.states.live()));
                let candidates = this.ir.and(started, live);
                let is_candidate = this.bit(candidates, process);
                let is_stopped = this.ir.is_zero(is_candidate);
                this.return_if(is_stopped, this.word(0));
                let (now, expiry) = (this.load(Datum::Now, None), this.load(Datum::Expiry(timer), Some(process)));
                let since = this.ir.sub(now, expiry);
                let is_early = this.ir.sign_bit(since);
                this.return_if(is_early, this.word(0));
                this.set_bit(Datum::Started(timer), process, false);
                Some(this.word(1))
            });
        }
    }
}

impl Lowerer<'_> {
    fn return_if(&mut self, condition: Value, result: Value) {
        let [leave, stay] = [(); 2].map(|()| self.ir.new_block());
        self.ir.branch(condition, leave, stay);
        self.ir.switch_to(leave);
        self.ir.terminate(Terminator::Return(Some(result)));
        self.ir.switch_to(stay);
    }

    /// Returns unless the criteria tie on the two parameters.
    fn compare_keys(&mut self) {
        for criterion in &self.unit.policy.criteria {
            let mut keys = [0, 1].map(|param| {
                self.declare(0, "ranked", self.param(param));
                self.value(&criterion.key)
            });
            keys.rotate_left(criterion.highest.into());
            let (differ, wins) = (self.ir.ne(keys[0], keys[1]), self.ir.slt(keys[0], keys[1]));
            let wins = self.widen(wins);
            self.return_if(differ, wins);
        }
    }
}
