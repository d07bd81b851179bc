//! Parses and types a translation unit in one pass, since C's grammar depends on its declarations.

mod acle;
mod acsl;
mod assembly;
mod atomic;
mod attribute;
mod builtin;
mod declaration;
mod declarator;
mod expression;
mod initializer;
mod operator;
mod pragma;
mod pretty_name;
mod scope;
mod specifier;
mod statement;
mod tagged;
mod typing;

use std::collections::BTreeMap;

use lockstep_semantics::module::DataModel;
use lockstep_syntax::{Cursor, Span, SyntaxError, Token};
use rustc_hash::FxHashMap;

use self::pragma::Pragmas;
use self::scope::{Binding, Scoped};
use self::statement::FunctionContext;
use crate::ast::{Expr, GlobalId, Unit, Variable, VariableId};
use crate::layout::{Declared, Packing, Record};
use crate::lexer::{Lexed, Tok};
use crate::types::{Kind, RecordId, Ty, TypeTable};
use crate::{Options, Processor};

enum Error {
    /// The text is not C. This costs the file.
    Invalid(SyntaxError),
    /// It is C that cannot be followed any further. This costs the definition that holds it.
    Unsupported(SyntaxError),
}

impl From<SyntaxError> for Error {
    fn from(error: SyntaxError) -> Self {
        Error::Invalid(error)
    }
}

type Result<T> = std::result::Result<T, Error>;

fn invalid<T>(span: Span, message: impl Into<String>) -> Result<T> {
    Err(Error::Invalid(SyntaxError::new(span, message)))
}

fn unsupported<T>(span: Span, what: impl Into<String>) -> Result<T> {
    Err(Error::Unsupported(SyntaxError::new(span, what)))
}

struct Parser<'s> {
    text: &'s str,
    cursor: Cursor<'s, Tok>,
    options: Options,
    unit: Unit<'s>,
    pragmas: Pragmas<'s>,
    names: Scoped<'s, Binding>,
    tags: Scoped<'s, Ty>,
    /// The globals that have linkage, in whatever scope they were declared.
    linked: FxHashMap<&'s str, GlobalId>,
    strings: FxHashMap<(Vec<u8>, Ty), GlobalId>,
    va_list: Ty,

    /// Assignments to the hidden lengths of variable arrays, which the enclosing construct must evaluate.
    pending_lengths: Vec<Expr>,
    function: Option<FunctionContext<'s>>,
    processor: Option<Processor<'s>>,
    /// Those that nothing has taken yet.
    annotations: BTreeMap<usize, Vec<Token<Tok>>>,
    /// The annotation before the present declaration at file scope.
    pending_contract: Option<Vec<Token<Tok>>>,
}

pub fn parse<'s>(
    text: &'s str,
    lexed: Lexed<'s>,
    model: DataModel,
    options: &'s Options,
    processor: Option<Processor<'s>>,
) -> std::result::Result<Unit<'s>, SyntaxError> {
    let mut options = options.clone();
    options.clang |= lexed.from_clang;
    let pragmas = Pragmas::read(&lexed, &options);
    let mut types = TypeTable::new(model, options.signed_char);
    let va_list = define_va_list(&mut types);
    let mut parser = Parser {
        text,
        cursor: Cursor::new(text, lexed.tokens, Tok::End),
        options,
        unit: Unit {
            types,
            variables: Vec::new(),
            globals: Vec::new(),
            claims: Default::default(),
            references: Vec::new(),
        },
        pragmas,
        names: Scoped::default(),
        tags: Scoped::default(),
        linked: FxHashMap::default(),
        strings: FxHashMap::default(),
        va_list,

        pending_lengths: Vec::new(),
        function: None,
        processor,
        annotations: lexed.annotations,
        pending_contract: None,
    };
    parser.predefine();
    while !parser.cursor.at(Tok::End) && parser.pending_contract.is_none() {
        parser.pending_contract = parser.take_annotation();
        match parser.external_declaration() {
            Ok(()) => {}
            Err(Error::Invalid(error)) => return Err(error),
            Err(Error::Unsupported(error)) => {
                return Err(SyntaxError::new(error.span, format!("unsupported in a declaration: {}", error.message)));
            }
        }
    }
    parser.reject_stray_annotations().map_err(|(Error::Invalid(error) | Error::Unsupported(error))| error)?;
    parser.apply_symbol_pragmas();
    if let Some(reason) = parser.options.blocked.or(parser.pragmas.blocked) {
        for global in parser.unit.globals.iter_mut().filter(|global| global.is_defined()) {
            global.unusable = Some(reason);
        }
    }
    Ok(parser.unit)
}

fn define_va_list(types: &mut TypeTable) -> Ty {
    let pointer = types.pointer_to(Ty::VOID);
    let members: &[(&str, Ty)] = match types.model.pointer_bytes {
        8 => &[
            ("__stack", pointer),
            ("__gr_top", pointer),
            ("__vr_top", pointer),
            ("__gr_offs", Ty::INT),
            ("__vr_offs", Ty::INT),
        ],
        _ => &[("__ap", pointer)],
    };
    let declare = |&(name, ty)| Declared { name, ty, bit_width: None, packed: false, aligned: None };
    let mut record = Record::new(false, "__va_list");
    record.lay_out(&members.iter().map(declare).collect::<Vec<_>>(), Packing::default(), types);
    types.records.push(record);
    types.intern(Kind::Record(RecordId::from_index(types.records.len() - 1)))
}

impl<'s> Parser<'s> {
    /// These are not keywords, because headers define some of them for compilers that lack them.
    fn predefine(&mut self) {
        let bfloat = self.opaque("__bf16");
        for (name, ty) in [
            ("__builtin_va_list", self.va_list),
            ("__int128_t", Ty::INT128),
            ("__uint128_t", Ty::UINT128),
            ("__fp16", Ty::HALF),
            ("_Float16", Ty::HALF),
            ("_Float32", Ty::FLOAT),
            ("_Float32x", Ty::DOUBLE),
            ("_Float64", Ty::DOUBLE),
            ("_Float64x", Ty::LONG_DOUBLE),
            ("_Float128", Ty::LONG_DOUBLE),
            ("__bf16", bfloat),
        ] {
            self.names.bind(name, Binding::Typedef(ty));
        }
        if self.options.standard >= 2023 {
            let null = self.unit.types.pointer_to(Ty::VOID);
            for (name, value, ty) in [("false", 0, Ty::BOOL), ("true", 1, Ty::BOOL), ("nullptr", 0, null)] {
                self.names.bind(name, Binding::Constant(value, ty));
            }
        }
    }

    fn types(&self) -> &TypeTable {
        &self.unit.types
    }

    fn opaque(&mut self, what: &'static str) -> Ty {
        self.unit.types.intern(Kind::Opaque(what))
    }

    fn new_variable(&mut self, name: &'s str, ty: Ty) -> VariableId {
        let variable = Variable {
            name,
            ty,
            align: None,
            address_taken: false,
            assignments: 0,
            constant: None,
            register: None,
            cleanup: None,
        };
        self.unit.variables.push(variable);
        VariableId::from_index(self.unit.variables.len() - 1)
    }

    fn expect(&mut self, kind: Tok) -> Result<Span> {
        let what = match kind {
            Tok::LeftParen => "`(`",
            Tok::RightParen => "`)`",
            Tok::RightBracket => "`]`",
            Tok::LeftBrace => "`{`",
            Tok::RightBrace => "`}`",
            Tok::Semicolon => "`;`",
            Tok::Comma => "`,`",
            Tok::Colon => "`:`",
            Tok::While => "`while`",
            Tok::String => "a string",
            _ => "a name",
        };
        Ok(self.cursor.expect(kind, what)?.span)
    }

    fn name(&mut self) -> Result<&'s str> {
        let span = self.expect(Tok::Name)?;
        Ok(self.cursor.text(span))
    }

    /// The spelling of the token `count` places after the next.
    fn spelling(&self, count: usize) -> &'s str {
        self.cursor.text(self.cursor.ahead(count).span)
    }

    /// Counts a level of nesting while `parse` runs.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.cursor.enter()?;
        let parsed = parse(self);
        self.cursor.leave(depth);
        parsed
    }

    fn parenthesised<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect(Tok::LeftParen)?;
        let parsed = self.nested(parse)?;
        self.expect(Tok::RightParen)?;
        Ok(parsed)
    }

    /// Passes one token, or a bracket with all that it encloses. Gives the globals that are named on the way.
    fn skip_balanced(&mut self) -> Result<Vec<GlobalId>> {
        let (start, mut depth, mut named) = (self.cursor.span(), 0usize, Vec::new());
        loop {
            let token = self.cursor.bump();
            match token.kind {
                Tok::LeftParen | Tok::LeftBracket | Tok::LeftBrace => depth += 1,
                Tok::RightParen | Tok::RightBracket | Tok::RightBrace => depth = depth.saturating_sub(1),
                Tok::Name => {
                    if let Some(Binding::Global(id)) = self.names.get(self.cursor.text(token.span)) {
                        named.push(id);
                    }
                }
                Tok::End => return invalid(start, "the file ends before this is closed"),
                _ => {}
            }
            if depth == 0 {
                return Ok(named);
            }
        }
    }
}
