//! Drops what lifted code computes and never uses, mostly flags.

use super::liveness::{Conventions, LiveSet, Liveness};
use crate::ir::Body;

pub fn tidy_object_code(body: &mut Body, conventions: Conventions) -> Liveness {
    let liveness = Liveness::new(body, Conventions { skip_unused: true, ..conventions });
    let mut live = LiveSet::new(body);
    for block in &mut body.blocks {
        liveness.start_at_end(&block.terminator, &mut live);
        block.insts.reverse();
        block.insts.retain(|(inst, _)| liveness.step_back(inst, &mut live));
        block.insts.reverse();
        live.take();
    }
    liveness
}
