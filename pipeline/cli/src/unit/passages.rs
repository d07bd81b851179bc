//! A function's source lines beside the instructions that stand for them.

use lockstep_reports::evidence::Passage;
use lockstep_semantics::ir::Site;

use super::Loaded;

impl Loaded {
    pub fn passages(&self, name: &str, _proof: Option<&str>) -> Vec<Passage> {
        let mut whole = Passage::default();
        let file = self.defining_file(name);
        let lines = self.source_lines(name).unwrap_or_default().into_iter();
        whole.lines = lines.map(|(line, text)| (format!("{file}:{line}"), text)).collect();
        whole.instructions = self.instruction_sites(name).into_iter().map(|site| self.annotated(site)).collect();
        vec![whole]
    }

    fn defining_file(&self, name: &str) -> &str {
        let site = self.original(name).map(|id| self.module[id].site);
        let Some(Site::Source { start, .. }) = site else { return "" };
        let path = self.lines.place(&self.module.source, start).0;
        path.rsplit(['/', '\\']).next().unwrap_or(path)
    }

    fn annotated(&self, site: Site) -> (String, Option<&'static str>) {
        (self.place(site, true), self.object.why_added(site, &|name| self.module.find(name).is_some()))
    }
}
