//! The C driver: it sets memory up, plays the external functions, calls the function and compares.
//!
//! Memory outside the globals is mapped where the replay had it. Globals lie where the linker puts them, so a word that
//! points into one is written as an address in it.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_checker::{Witness, WitnessCall};
use lockstep_semantics::bits::signed;
use lockstep_semantics::image::{ObjectCode, Region, RegionKind};
use lockstep_semantics::module::{Linkage, Module, Signature};
use lockstep_semantics::types::{TypeId, TypeKind};

use super::c_types::CTypes;
use super::{image, linked_name};
use crate::unit::Loaded;

/// The largest page size of the targets.
pub const PAGE: u64 = 1 << 16;
/// How far past a pointer to a local a callee may write.
const MAX_LOCAL: u64 = 1 << 12;

pub struct Driver {
    pub text: String,
    /// The symbols of the object that it refers to or defines.
    pub symbols: BTreeSet<String>,
}

struct Global {
    symbol: String,
    address: u64,
    size: u64,
    writable: bool,
}

struct Writer<'a> {
    module: &'a Module,
    witness: &'a Witness,
    types: CTypes<'a>,
    globals: Vec<Global>,
    pages: BTreeSet<u64>,
    /// Goes before each function that the object calls or that calls it.
    convention: &'static str,
    declarations: String,
    symbols: BTreeSet<String>,
    /// For a linked image: the pages that it lies in, and an entry for each of its functions that the driver plays.
    image: Option<(BTreeSet<u64>, String)>,
}

/// `image_pages` are those of a linked image.
pub fn write(
    loaded: &Loaded,
    image_pages: Option<BTreeSet<u64>>,
    name: &str,
    signature: &Signature,
    witness: &Witness,
) -> Driver {
    let module = &loaded.module;
    let convention = if loaded.passes_floats_as_integers() { "__attribute__((pcs(\"aapcs\"))) " } else { "" };
    let (globals, pages, declarations, symbols) = Default::default();
    let mut writer = Writer {
        module,
        witness,
        types: CTypes::new(&module.types),
        globals,
        pages,
        convention,
        declarations,
        symbols,
        image: image_pages.map(|pages| (pages, String::new())),
    };
    writer.declare_globals(loaded);
    let outside =
        witness.memory.iter().chain(&witness.final_memory).filter(|(address, _)| !writer.is_source_object(*address));
    writer.pages = outside.map(|(address, _)| address & !(PAGE - 1)).collect();
    writer.pages.extend(writer.image.iter().flat_map(|(pages, _)| pages));
    let checks = writer.each_run(&witness.final_memory, |place, value, size| {
        format!("    expect(\"{place}\", {place}, {value}, {size});\n")
    });
    let (stubs, main) = (writer.stubs(loaded), writer.main(name, signature));
    let more_headers = if writer.image.is_some() { "#include \"image.h\"\n" } else { "" };
    let text = format!(
        "/* Calls {name} on an input on which its object and its source differ. */\n#include \"harness.h\"\n{more_headers}\n{}{}\n\
         static void expect_memory(void)\n{{\n{checks}}}\n\n{stubs}{main}",
        writer.types.definitions(),
        writer.declarations
    );
    Driver { text, symbols: writer.symbols }
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().take(8).rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn literal(bytes: &[u8]) -> String {
    format!("\"{}\"", bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>())
}

impl Writer<'_> {
    fn declare_globals(&mut self, loaded: &Loaded) {
        let image = loaded.object.image();
        for (name, address, size) in &self.witness.objects {
            // The replay had each global of an image where the image does.
            let is_in =
                |region: &&Region| region.address.is_some_and(|start| address.wrapping_sub(start) < region.size);
            if self.image.is_some() {
                let writable = image.regions.iter().find(is_in).map(|region| region.kind == RegionKind::Writable);
                let symbol = format!("(char *){address:#x}");
                self.globals.extend(writable.map(|writable| Global {
                    symbol,
                    address: *address,
                    size: *size,
                    writable,
                }));
                continue;
            }
            // A function's static is `name.3` to GCC and `function.name` to Clang.
            let decorated = || {
                image.symbols.iter().find(|symbol| !symbol.exported && symbol.name.split('.').any(|part| part == name))
            };
            let Some(symbol) = image.symbol(name).or_else(decorated) else { continue };
            let (kind, data) = (image[symbol.region].kind, self.module.find(name).and_then(|id| self.module.data(id)));
            if kind == RegionKind::External && data.is_none() || !self.symbols.insert(symbol.name.clone()) {
                continue;
            }
            let storage = if data.is_some_and(|data| data.thread_local) { "__thread " } else { "" };
            let linked = linked_name(&symbol.name);
            self.declarations += &match kind {
                RegionKind::External => format!("{storage}_Alignas(64) char {linked}[{}];\n", size.max(&1)),
                _ => format!("extern {storage}char {linked}[];\n"),
            };
            let writable = matches!(kind, RegionKind::Writable | RegionKind::External);
            self.globals.push(Global { symbol: linked, address: *address, size: *size, writable });
        }
    }

    fn is_source_object(&self, address: u64) -> bool {
        self.witness.objects.iter().any(|(_, start, size)| address.wrapping_sub(*start) < *size)
    }

    /// The global that an address points into, or just past.
    fn global(&self, address: u64) -> Option<&Global> {
        let inside = self.globals.iter().find(|global| address.wrapping_sub(global.address) < global.size);
        inside.or_else(|| self.globals.iter().find(|global| address.wrapping_sub(global.address) == global.size))
    }

    fn pointer(&self, address: u64) -> String {
        match self.global(address) {
            Some(global) if global.address == address => global.symbol.clone(),
            Some(global) => format!("{} + {}", global.symbol, address - global.address),
            None => format!("(void *){address:#x}"),
        }
    }

    fn is_mapped(&self, address: u64) -> bool {
        self.pages.contains(&(address & !(PAGE - 1))) && !self.is_source_object(address)
    }

    /// Joins what `line` makes of each run of writable bytes: its place, a pointer to its value, and its size.
    fn each_run(&self, bytes: &[(u64, u8)], line: impl Fn(&str, &str, usize) -> String) -> String {
        let is_writable = |address: u64| {
            self.is_mapped(address)
                || self.is_source_object(address) && self.global(address).is_some_and(|global| global.writable)
        };
        let bytes: BTreeMap<_, _> = bytes.iter().copied().filter(|(address, _)| is_writable(*address)).collect();
        let (bytes, word) = (Vec::from_iter(bytes), self.module.model.pointer_bytes);
        let owner = |address| self.global(address).map(|global| global.address);
        let together =
            |a: &(u64, u8), b: &(u64, u8)| b.0 == a.0 + 1 && !b.0.is_multiple_of(word) && owner(a.0) == owner(b.0);
        let run = |run: &[(u64, u8)]| {
            let values: Vec<_> = run.iter().map(|(_, byte)| *byte).collect();
            line(&self.pointer(run[0].0), &self.bytes(&values), values.len())
        };
        bytes.chunk_by(together).map(run).collect()
    }

    /// A pointer to up to a word of bytes.
    fn bytes(&self, bytes: &[u8]) -> String {
        let address = little_endian(bytes);
        match self.global(address).filter(|_| bytes.len() as u64 == self.module.model.pointer_bytes) {
            Some(_) => format!("&(void *){{{}}}", self.pointer(address)),
            None => literal(bytes),
        }
    }

    /// Statements that declare a variable with this value.
    fn variable(&mut self, name: &str, ty: TypeId, bytes: &[u8]) -> String {
        let type_name = self.types.name(Some(ty));
        let bytes = &bytes[..bytes.len().min(self.module.types[ty].size as usize)];
        if let Some(value) = self.scalar(ty, bytes) {
            return format!("    {type_name} {name} = {value};\n");
        }
        let word = self.module.model.pointer_bytes as usize;
        let part = |(index, part): (usize, &[u8])| {
            format!("    put((char *)&{name} + {}, {}, {});\n", index * word, self.bytes(part), part.len())
        };
        format!("    {type_name} {name};\n{}", bytes.chunks(word).enumerate().map(part).collect::<String>())
    }

    /// A pointer or an integer as an expression.
    fn scalar(&self, ty: TypeId, bytes: &[u8]) -> Option<String> {
        let value = little_endian(bytes);
        match self.module.types[ty].kind {
            _ if bytes.is_empty() || bytes.len() > 8 => None,
            TypeKind::Pointer(_) => Some(self.pointer(value)),
            TypeKind::Int { signed: true, .. } if value != 1 << 63 => {
                Some(signed(value.into(), 8 * bytes.len() as u32).to_string())
            }
            TypeKind::Int { .. } | TypeKind::Bool => Some(format!("{value}u")),
            _ => None,
        }
    }

    /// Statements that compare a variable with the determinate bytes of a value.
    fn comparison(&self, what: &str, name: &str, ty: TypeId, expected: &[Option<u8>]) -> String {
        let expected = &expected[..expected.len().min(self.module.types[ty].size as usize)];
        let whole: Option<Vec<u8>> = expected.iter().copied().collect();
        if let Some((bytes, value)) = whole.and_then(|bytes| self.scalar(ty, &bytes).map(|value| (bytes, value))) {
            // The address of a local or a literal is the compiler's choice.
            let (address, is_pointer) =
                (little_endian(&bytes), matches!(self.module.types[ty].kind, TypeKind::Pointer(_)));
            return match (is_pointer, self.global(address).is_some() || self.is_mapped(address) || address == 0) {
                (true, false) if !self.is_given(&bytes) => String::new(),
                (true, _) => format!("    expect_integer(\"{what}\", (uintptr_t){name}, (uintptr_t)({value}));\n"),
                (false, _) => format!("    expect_integer(\"{what}\", {name}, {value});\n"),
            };
        }
        let padding = self.module.types.padding(ty);
        let known = expected.iter().enumerate().filter(|(at, _)| padding.get(*at) == Some(&0));
        let known: Vec<_> = known.filter_map(|(at, byte)| Some((at, (*byte)?))).collect();
        let word = self.module.model.pointer_bytes as usize;
        let run = |run: &[(usize, u8)]| {
            let values: Vec<_> = run.iter().map(|(_, byte)| *byte).collect();
            format!(
                "    expect(\"{what}\", (char *)&{name} + {}, {}, {});\n",
                run[0].0,
                self.bytes(&values),
                values.len()
            )
        };
        known.chunk_by(|a, b| b.0 == a.0 + 1 && b.0 % word != 0).map(run).collect()
    }

    /// Whether a pointer lies near one that came from outside.
    fn is_given(&self, pointer: &[u8]) -> bool {
        let mut given = self.witness.arguments.iter().chain(self.witness.calls.iter().map(|call| &call.result));
        given.any(|value| value.len() == pointer.len() && little_endian(value).abs_diff(little_endian(pointer)) < PAGE)
    }

    fn prototype(&mut self, name: &str, signature: &Signature) -> String {
        let parameter = |(index, &ty): (usize, &TypeId)| format!("{} a{index}", self.types.name(Some(ty)));
        let mut parameters: Vec<_> = signature.params.iter().enumerate().map(parameter).collect();
        parameters.extend(signature.variadic_after.filter(|_| !parameters.is_empty()).map(|_| "...".to_owned()));
        format!("{}{} {name}({})", self.convention, self.types.name(signature.result), parameters.join(", "))
    }

    /// The functions that the source only declares. Those that it does not call here, and that a compiler may call of
    /// its own accord, are left to the C library.
    fn stubs(&mut self, loaded: &Loaded) -> String {
        let (module, witness, mut text) = (self.module, self.witness, String::new());
        for id in module.ids().filter(|&id| module[id].linkage != Linkage::Internal) {
            let (name, Some(function)) = (&module[id].name, module.function(id)) else { continue };
            let symbol = loaded.object.image().symbol(name);
            let address =
                symbol.filter(|symbol| symbol.is_function).and_then(|symbol| image::pointer_to(loaded, symbol));
            let is_called = witness.calls.iter().any(|call| call.callee == *name);
            let is_defined = match self.image {
                Some(_) => address.is_none() || function.definition.is_some() && !is_called,
                None => symbol.is_some_and(|symbol| symbol.exported),
            };
            let is_helper = ["mem", "str", "__", "bcmp"].iter().any(|prefix| name.starts_with(prefix));
            if is_defined || is_helper && !is_called || !self.symbols.insert(name.clone()) {
                continue;
            }
            if let (Some((_, diversions)), Some(address)) = (&mut self.image, address) {
                *diversions += &format!("{{{address:#x}, {}}}, ", linked_name(name));
            }
            text += &format!("{}\n{{\n    calls_made++;\n", self.prototype(&linked_name(name), &function.signature));
            for (number, call) in (1..).zip(&witness.calls).filter(|(_, call)| call.callee == *name) {
                let body = self.played_call(number, call, &function.signature).replace("    ", "        ");
                text += &format!("    if (calls_made == {number}) {{\n{body}    }}\n");
            }
            text += &format!("    DIFFERS(\"call %u is to {}\", calls_made);\n}}\n\n", name.escape_default());
        }
        text
    }

    fn played_call(&mut self, number: usize, call: &WitnessCall, signature: &Signature) -> String {
        let mut text = String::new();
        for (index, (&ty, bytes)) in signature.params.iter().zip(&call.arguments).enumerate() {
            let (what, expected) =
                (format!("argument {} of call {number}", index + 1), Vec::from_iter(bytes.iter().copied().map(Some)));
            text += &self.comparison(&what, &format!("a{index}"), ty, &expected);
        }
        if number == self.witness.calls.len() && self.witness.ends_in_call {
            return text + "    expect_memory();\n    agree();\n";
        }
        text += &self.each_run(&call.writes, |place, value, size| format!("    put({place}, {value}, {size});\n"));
        for &(address, byte) in
            call.writes.iter().filter(|(address, _)| !self.is_mapped(*address) && !self.is_source_object(*address))
        {
            let offsets = call
                .arguments
                .iter()
                .take(signature.params.len())
                .map(|bytes| address.wrapping_sub(little_endian(bytes)));
            if let Some((offset, index)) = offsets.zip(0..).filter(|(offset, _)| *offset < MAX_LOCAL).min() {
                text += &format!("    ((unsigned char *)a{index})[{offset}] = {byte};\n");
            }
        }
        text + &match signature.result {
            Some(ty) => self.variable("result", ty, &call.result) + "    return result;\n",
            None => "    return;\n".to_owned(),
        }
    }

    fn main(&mut self, name: &str, signature: &Signature) -> String {
        let witness = self.witness;
        let mut text = format!(
            "/* {name}, by way of entry.S. */\n{};\n\nint main(int count, char **words)\n{{\n",
            self.prototype("enter", signature)
        );
        let map = if self.image.is_some() { "map_for_image" } else { "map" };
        text.extend(self.pages.iter().map(|page| format!("    {map}({page:#x}, {PAGE:#x});\n")));
        let mut start = "    start();\n".to_owned();
        if let Some((_, diversions)) = &self.image {
            text += "    load_image(words[1]);\n";
            start += &format!("    divert((struct diversion[]){{{diversions}{{0, 0}}}});\n");
        }
        text += &self.each_run(&witness.memory, |place, value, size| format!("    put({place}, {value}, {size});\n"));
        let mut arguments = Vec::new();
        for (index, (&ty, bytes)) in signature.params.iter().zip(&witness.arguments).enumerate() {
            arguments.push(format!("a{index}"));
            text += &self.variable(&arguments[index], ty, bytes);
        }
        let receiver =
            signature.result.map(|ty| format!("{} result = ", self.types.name(Some(ty)))).unwrap_or_default();
        text += &format!("{start}    {receiver}enter({});\n", arguments.join(", "));
        text += &format!("    expect_integer(\"the number of calls\", calls_made, {});\n", witness.calls.len());
        if let Some((ty, expected)) = signature.result.zip(witness.result.as_ref()) {
            text += &self.comparison("the result", "result", ty, expected);
        }
        text + "    expect_memory();\n    expect_registers_kept();\n    agree();\n}\n"
    }
}
