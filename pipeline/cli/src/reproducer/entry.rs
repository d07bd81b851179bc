//! The assembly between the driver and the function. It sets the bits that the calling convention leaves open, and
//! notes the callee-saved registers. It uses no stack, so arguments pass through it untouched.

use lockstep_checker::Witness;
use lockstep_semantics::abi::{Passing, Place};
use lockstep_semantics::image::ObjectCode;
use lockstep_semantics::module::Signature;

use crate::unit::Loaded;

pub fn write(loaded: &Loaded, function: &str, signature: &Signature, witness: &Witness) -> String {
    let convention = loaded.object.convention();
    let mut loose = String::new();
    for passing in convention.place(signature, &loaded.module.types).params {
        let Passing::Direct(pieces) = passing else { continue };
        for piece in pieces {
            let Place::Register(var) = piece.place else { continue };
            let register = &convention.registers()[var.index()];
            let is_partial = register.name.starts_with(['x', 'r']) && piece.size * 8 < register.width.into();
            if let Some((name, value)) =
                witness.loose_bits.iter().find(|(name, _)| is_partial && *name == register.name)
            {
                loose += &format!("    ldr {name}, ={value:#x}\n");
            }
        }
    }
    let is_64 = loaded.module.model.pointer_bytes == 8;
    let template = if is_64 { include_str!("entry64.S") } else { include_str!("entry32.S") };
    template.replace("@FUNCTION@", function).replace("@LOOSE@\n", &loose)
}
