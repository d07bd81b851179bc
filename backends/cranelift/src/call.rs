//! Both ends of a call.

use cranelift_codegen::ir::{self as clif, AbiParam, InstBuilder, MemFlagsData, types};
use cranelift_module::{FuncId, Module as _};
use lockstep_semantics::abi::Placement;
use lockstep_semantics::bits::{Bits, Width};
use lockstep_semantics::ir::{Call, CallResult, Callee, Overlap, Sync, Value};
use lockstep_semantics::module::{Param, Signature};
use lockstep_semantics::types::TypeId;

use crate::Reason;
use crate::abi::{Chunk, Route, Routes, Slot, slot};
use crate::function::Translator;
use crate::operation::container;
use crate::symbols::Declared;

/// The frame pointer and the return address lie between the frame and the caller's arguments.
const FRAME_RECORD_BYTES: u64 = 16;

type Filled = Vec<(Slot, clif::Value)>;

fn content(filled: &Filled, slot: Slot) -> Option<clif::Value> {
    filled.iter().find(|entry| entry.0 == slot).map(|entry| entry.1)
}

impl Translator<'_, '_> {
    /// Takes a scalar, or the aggregate at an address, apart.
    fn scatter(&mut self, value: clif::Value, ty: TypeId, chunks: &[Chunk], filled: &mut Filled) {
        let is_aggregate = self.symbols.module.types.is_aggregate(ty);
        for chunk in chunks {
            let part = match is_aggregate {
                true => self.load_bytes(value, chunk.offset, chunk.size, Sync::Plain),
                false => self.extract(value, chunk.offset as Width * 8, chunk.size as Width * 8),
            };
            filled.push((chunk.slot, self.resize(part, types::I64)));
        }
    }

    /// What to pass for each slot. Those that carry nothing get zero.
    fn words(&mut self, slots: &[Slot], filled: &Filled) -> Vec<clif::Value> {
        let word = |&slot: &Slot| {
            let word = content(filled, slot).unwrap_or_else(|| self.constant(types::I64, 0));
            if let Slot::Vector(_) = slot { self.reinterpret(word, types::F64) } else { word }
        };
        slots.iter().map(word).collect()
    }

    fn word(&mut self, filled: &Filled, slot: Slot) -> Result<clif::Value, Reason> {
        let word = content(filled, slot).ok_or("a calling convention that is not AArch64's")?;
        Ok(match self.out.func.dfg.value_type(word) {
            types::I64X2 => self.out.ins().extractlane(word, 0),
            _ => self.reinterpret(word, types::I64),
        })
    }

    fn gather_scalar(&mut self, width: Width, chunks: &[Chunk], filled: &Filled) -> Result<clif::Value, Reason> {
        let mut whole = self.constant(container(width), 0);
        for chunk in chunks {
            let word = self.word(filled, chunk.slot)?;
            whole = self.with_part(whole, word, chunk.offset as Width * 8);
        }
        Ok(whole)
    }

    fn gather_at(&mut self, address: clif::Value, chunks: &[Chunk], filled: &Filled) -> Result<(), Reason> {
        for chunk in chunks {
            let word = self.word(filled, chunk.slot)?;
            self.store_bytes(address, chunk.offset, word, chunk.size, Sync::Plain);
        }
        Ok(())
    }

    fn space_for(&mut self, ty: TypeId) -> Result<clif::Value, Reason> {
        let ty = &self.symbols.module.types[ty];
        self.scratch(ty.size, ty.align)
    }

    fn copy_aggregate(&mut self, to: clif::Value, from: clif::Value, ty: TypeId) -> Result<(), Reason> {
        let size = Bits::new(64, self.symbols.module.types[ty].size.into());
        self.copy(to, from, Value::Const(size), Overlap::Exact)
    }

    /// Makes the entry block.
    pub fn receive(
        &mut self,
        signature: &Signature,
        params: &[Param],
        placement: &Placement,
        routes: &Routes,
    ) -> Result<(), Reason> {
        let entry = self.out.create_block();
        self.out.append_block_params_for_function_params(entry);
        self.out.switch_to_block(entry);
        let filled: Filled = routes.inputs.iter().copied().zip(self.out.block_params(entry).to_vec()).collect();
        self.result_address = content(&filled, Slot::ResultAddress);
        for ((param, &ty), route) in params.iter().zip(&signature.params).zip(&routes.params) {
            let value = match (route, self.symbols.module.types.scalar_width(ty)) {
                (Route::Indirect(slot), _) => self.word(&filled, *slot)?,
                (Route::Direct(chunks), Some(width)) => self.gather_scalar(width, chunks, &filled)?,
                (Route::Direct(chunks), None) => {
                    let address = self.space_for(ty)?;
                    self.gather_at(address, chunks, &filled)?;
                    address
                }
            };
            self.assign(param.var, value);
        }
        for area in &placement.variadic_areas {
            let bytes = area.registers.iter().map(|piece| piece.offset + piece.size).max().unwrap_or(0);
            let address = match area.stack {
                Some(offset) => {
                    let frame = self.out.ins().get_frame_pointer(types::I64);
                    self.out.ins().iadd_imm_u(frame, (FRAME_RECORD_BYTES + offset) as i64)
                }
                None => self.scratch(bytes, 16)?,
            };
            for piece in &area.registers {
                // The upper half of a vector register has no slot, and is stored with the lower.
                if let Some(saved) = slot(self.convention, piece.place).ok().and_then(|slot| content(&filled, slot)) {
                    self.out.ins().store(MemFlagsData::trusted(), saved, address, piece.offset as i32);
                }
            }
            self.variadic_areas.push((address, bytes));
        }
        Ok(())
    }

    pub fn give_back(&mut self, value: Option<Value>, signature: &Signature, routes: &Routes) -> Result<(), Reason> {
        let mut filled = Filled::new();
        if let Some((value, ty)) = value.zip(signature.result) {
            let value = self.value(value);
            match (&routes.result, self.result_address) {
                (Some(Route::Direct(chunks)), _) => self.scatter(value, ty, chunks, &mut filled),
                (_, Some(address)) => self.copy_aggregate(address, value, ty)?,
                _ => {}
            }
        }
        let words = self.words(&routes.outputs, &filled);
        self.out.ins().return_(&words);
        Ok(())
    }

    pub fn call(&mut self, call: &Call) -> Result<(), Reason> {
        let (form, mut filled) = (&call.form, Filled::new());
        let placement = self.convention.place(&form.signature, &self.symbols.module.types);
        let routes = Routes::new(self.convention, &placement, false)?;
        for ((&arg, &ty), route) in form.args.iter().zip(&form.signature.params).zip(&routes.params) {
            let arg = self.value(arg);
            match route {
                Route::Direct(chunks) => self.scatter(arg, ty, chunks, &mut filled),
                Route::Indirect(slot) => {
                    let copy = self.space_for(ty)?;
                    self.copy_aggregate(copy, arg, ty)?;
                    filled.push((*slot, copy));
                }
            }
        }
        if let (Some(Route::Indirect(slot)), Some(ty)) = (&routes.result, form.signature.result) {
            let space =
                if let CallResult::Aggregate(id, _) = call.result { self.local(id) } else { self.space_for(ty) };
            filled.push((*slot, space?));
        }
        let (words, signature) = (self.words(&routes.inputs, &filled), routes.signature(types::F64));
        let results = match form.callee {
            Callee::Direct(id) => match self.symbols.get(id)? {
                Declared::Function(function) => self.call_direct(function, signature, &words),
                Declared::Data(_) => return Err("a call to data".into()),
            },
            Callee::Indirect(target) => {
                let (target, signature) = (self.value(target), self.out.import_signature(signature));
                let inst = self.out.ins().call_indirect(signature, target, &words);
                self.out.inst_results(inst).to_vec()
            }
        };
        let returned: Filled = routes.outputs.iter().copied().zip(results).collect();
        match (call.result, &routes.result) {
            (CallResult::Scalar(var), Some(Route::Direct(chunks))) => {
                let value = self.gather_scalar(self.body.vars[var.index()].width, chunks, &returned)?;
                self.assign(var, value);
            }
            (CallResult::Aggregate(id, _), Some(Route::Direct(chunks))) => {
                let address = self.local(id)?;
                self.gather_at(address, chunks, &returned)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn call_direct(&mut self, callee: FuncId, signature: clif::Signature, words: &[clif::Value]) -> Vec<clif::Value> {
        let callee = self.symbols.object.declare_func_in_func(callee, self.out.func);
        let signature = self.out.import_signature(signature);
        let declaration = &mut self.out.func.dfg.ext_funcs[callee];
        // The linker makes any callee reachable by a plain `bl`.
        (declaration.signature, declaration.colocated) = (signature, true);
        let inst = self.out.ins().call(callee, words);
        self.out.inst_results(inst).to_vec()
    }

    /// Of a function that takes and gives 64-bit words.
    pub fn call_library(
        &mut self,
        name: &str,
        args: &[clif::Value],
        results: usize,
    ) -> Result<Vec<clif::Value>, Reason> {
        let (callee, mut signature) = (self.symbols.library_function(name)?, self.symbols.object.make_signature());
        signature.params = vec![AbiParam::new(types::I64); args.len()];
        signature.returns = vec![AbiParam::new(types::I64); results];
        Ok(self.call_direct(callee, signature, args))
    }
}
