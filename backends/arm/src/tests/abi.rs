//! Where arguments go, in the corners of the procedure call standards.

use lockstep_semantics::abi::{Convention, Passing, Piece, Place};
use lockstep_semantics::module::Signature;
use lockstep_semantics::types::{Field, Type, TypeId, TypeKind, Types};

use crate::abi::{Aapcs32, Aapcs64};

/// `i4` is an integer and `f8` a float of that size, and `f4+f4` is a struct.
fn parse_type(types: &mut Types, text: &str) -> TypeId {
    if !text.contains('+') {
        let kind = if text.starts_with('f') { TypeKind::Float } else { TypeKind::Int { signed: true, rank: 0 } };
        let size = text[1..].parse().unwrap();
        return types.add(Type { name: text.into(), size, align: size, kind });
    }
    let (mut fields, mut size, mut align) = (Vec::new(), 0u64, 1);
    for member in text.split('+') {
        let ty = parse_type(types, member);
        size = size.next_multiple_of(types[ty].align);
        fields.push(Field { name: String::new(), ty, bit_offset: 8 * size, bit_width: None });
        (size, align) = (size + types[ty].size, align.max(types[ty].align));
    }
    let kind = TypeKind::Record { is_union: false, fields, member_align: align };
    types.add(Type { name: text.into(), size: size.next_multiple_of(align), align, kind })
}

/// The result's type comes first, and `...` after the named parameters. Variadic areas follow a bar.
fn place(convention: &dyn Convention, signature: &str) -> String {
    let (mut types, words) = (Types::default(), signature.split(' '));
    let ids: Vec<TypeId> =
        words.clone().filter(|&word| word != "...").map(|word| parse_type(&mut types, word)).collect();
    let variadic_after = words.skip(1).position(|word| word == "...");
    let placement =
        convention.place(&Signature { params: ids[1..].into(), result: Some(ids[0]), variadic_after }, &types);
    let name = |place: &Place| match place {
        Place::Register(var) => convention.registers()[var.index()].name.clone(),
        Place::Stack(offset) => format!("@{offset}"),
    };
    let pieces = |pieces: &[Piece]| {
        pieces.iter().map(|it| format!("{}:{}", name(&it.place), it.size)).collect::<Vec<_>>().join("+")
    };
    let passings = placement.result.iter().chain(&placement.params).map(|passing| match passing {
        Passing::Direct(parts) => pieces(parts),
        Passing::Indirect(place) => format!("*{}", name(place)),
    });
    let areas = placement.variadic_areas.iter().map(|area| format!("| {} {:?}", area.registers.len(), area.stack));
    passings.chain(areas).collect::<Vec<_>>().join(" ")
}

#[test]
fn aapcs64() {
    for (signature, expected) in [
        ("i1 i2 f4 i16 f16", "x0:1 x0:2 d0:4 x2:8+x3:8 d1:8+v1.hi:8"),
        ("i8+i8+i8 i4+i4+i4 i8+i8+i1 f4+f8", "*x8 x0:8+x1:4 *x2 x3:8+x4:8"),
        ("f8+f8+f8 f4+f4+f4+f4+f4", "d0:8+d1:8+d2:8 *x0"),
        ("i4 f4+f4+f4+f4 f8+f8+f8 f4+f4 f4", "x0:4 d0:4+d1:4+d2:4+d3:4 d4:8+d5:8+d6:8 @0:8 @8:4"),
        ("i4 i16 i16 i16 i1 i8+i8 i1 i16", "x0:4 x0:8+x1:8 x2:8+x3:8 x4:8+x5:8 x6:1 @0:16 @16:1 @32:16"),
        ("i4 i8 f8 ... f8 i4", "x0:4 x0:8 d0:8 d1:8 x1:4 | 7 None | 14 None | 0 Some(0)"),
    ] {
        assert_eq!(place(&Aapcs64, signature), expected);
    }
}

#[test]
fn aapcs_with_soft_float() {
    for (signature, expected) in [
        ("i1 i2 f8 i1", "r0:4 r0:4 r2:4+r3:4 @0:4"),
        ("i1+i1+i1 i4 i4 i4 i8 i4", "r0:3 r0:4 r1:4 r2:4 @0:8 @8:4"),
        ("f4+f4 i4 i4+i4+i4 f8", "*r0 r1:4 r2:4+r3:4+@0:4 @8:8"),
        ("f8 i4 ... f8", "r0:4+r1:4 r0:4 r2:4+r3:4 | 3 Some(0)"),
    ] {
        assert_eq!(place(&Aapcs32::new(0, false), signature), expected);
    }
}

#[test]
fn aapcs_with_hard_float() {
    let doubles = "f8+f8+f8+f8";
    let (low, high) = ("s0:4+s1:4+s2:4+s3:4+s4:4+s5:4+s6:4+s7:4", "s8:4+s9:4+s10:4+s11:4+s12:4+s13:4+s14:4+s15:4");
    for (signature, expected) in [
        ("f4+f4 f4 f8 i4 f4", "s0:4+s1:4 s0:4 s2:4+s3:4 r0:4 s1:4"),
        ("f4 f4 ... f8", "r0:4 r0:4 r2:4+r3:4 | 3 Some(0)"),
        (&format!("i4 {doubles} f4 {doubles} f4"), &format!("r0:4 {low} s8:4 @0:32 @32:4")),
        (&format!("i4 {doubles} {doubles} f4 i4 i4+i4+i4+i4 i4"), &format!("r0:4 {low} {high} @0:4 r0:4 @4:16 @20:4")),
    ] {
        assert_eq!(place(&Aapcs32::new(32, true), signature), expected);
    }
}
