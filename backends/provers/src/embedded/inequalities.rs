//! Refutes linear inequalities over the integers: cases for variables with few values, and elimination for the rest.
//!
//! It may miss a contradiction, and never invents one. An inequality that would overflow is dropped.

use std::collections::BTreeMap;

/// Variables with at most so many values are tried one value at a time.
const FEW_VALUES: i128 = 9;
/// Elimination gives up when it holds more inequalities.
const MOST_INEQUALITIES: usize = 160;
/// The low bits of a set of reasons are the caller's. The others stand for cases.
pub const CALLERS_REASONS: usize = 64;

/// Variables with their coefficients, in ascending order, and a constant.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Affine(pub Vec<(usize, i128)>, pub i128);

impl Affine {
    pub fn constant(value: i128) -> Self {
        Self(Vec::new(), value)
    }

    /// `own * self + factor * other`.
    pub fn combined(&self, own: i128, factor: i128, other: &Self) -> Option<Self> {
        let mut parts: Vec<(usize, i128)> = Vec::with_capacity(self.0.len() + other.0.len());
        for &(variable, coefficient) in &self.0 {
            parts.push((variable, coefficient.checked_mul(own)?));
        }
        for &(variable, coefficient) in &other.0 {
            let added = coefficient.checked_mul(factor)?;
            match parts.binary_search_by_key(&variable, |part| part.0) {
                Ok(at) => parts[at].1 = parts[at].1.checked_add(added)?,
                Err(at) => parts.insert(at, (variable, added)),
            }
        }
        parts.retain(|part| part.1 != 0);
        let constant = self.1.checked_mul(own)?.checked_add(other.1.checked_mul(factor)?)?;
        // The least value could not be negated.
        (constant != i128::MIN && parts.iter().all(|part| part.1 != i128::MIN)).then_some(Self(parts, constant))
    }

    pub fn plus(&self, factor: i128, other: &Self) -> Option<Self> {
        self.combined(1, factor, other)
    }

    fn coefficient(&self, variable: usize) -> i128 {
        self.0.iter().find(|part| part.0 == variable).map_or(0, |part| part.1)
    }
}

/// A sum that is not negative, and a bit for each reason.
type Inequality = (Affine, u128);

#[derive(Default)]
pub struct System {
    /// The least and the greatest value of each variable.
    bounds: Vec<(i128, i128)>,
    inequalities: Vec<Inequality>,
    /// The inequalities that have been looked at.
    pub work: u64,
}

impl System {
    pub fn variable(&mut self, least: i128, most: i128) -> Affine {
        if least == most {
            return Affine::constant(least);
        }
        self.bounds.push((least, most));
        Affine(vec![(self.bounds.len() - 1, 1)], 0)
    }

    /// The least and the greatest value that the bounds of its variables allow.
    pub fn extremes(&self, sum: &Affine) -> Option<(i128, i128)> {
        sum.0.iter().try_fold((sum.1, sum.1), |(least, most), &(variable, factor)| {
            let (low, high) = self.bounds[variable];
            let (a, b) = (low.checked_mul(factor)?, high.checked_mul(factor)?);
            Some((least.checked_add(a.min(b))?, most.checked_add(a.max(b))?))
        })
    }

    pub fn at_least(&mut self, sum: &Affine, least: i128, reasons: u128) {
        self.inequalities.extend(sum.plus(-1, &Affine::constant(least)).map(|sum| (sum, reasons)));
    }

    pub fn between(&mut self, sum: &Affine, least: i128, most: i128, reasons: u128) {
        self.at_least(sum, least, reasons);
        self.inequalities.extend(Affine::constant(most).plus(-1, sum).map(|sum| (sum, reasons)));
    }

    /// The reasons of some inequalities that cannot hold together, if that shows within so much work.
    pub fn contradiction(&mut self, most_work: u64) -> Option<u128> {
        let inequalities = std::mem::take(&mut self.inequalities);
        let few = |&variable: &usize| self.bounds[variable].1.abs_diff(self.bounds[variable].0) < FEW_VALUES as u128;
        let cases: Vec<usize> = (0..self.bounds.len()).filter(few).take(128 - CALLERS_REASONS).collect();
        self.by_cases(&inequalities, &cases, most_work)
    }

    fn by_cases(&mut self, inequalities: &[Inequality], cases: &[usize], most_work: u64) -> Option<u128> {
        let settled = inequalities.iter().filter(|(sum, _)| sum.0.iter().all(|part| !cases.contains(&part.0)));
        if let Some(reasons) = self.by_elimination(settled.cloned().collect()) {
            return Some(reasons);
        }
        let (&variable, later) = cases.split_first().filter(|_| self.work < most_work)?;
        let (case, (least, most), mut all) = (1 << (CALLERS_REASONS + later.len()), self.bounds[variable], 0);
        for value in least..=most {
            let zero = Affine(vec![(variable, 1)], -value);
            let given = inequalities.iter().filter_map(|(sum, reasons)| match sum.coefficient(variable) {
                0 => Some((sum.clone(), *reasons)),
                factor => Some((sum.plus(-factor, &zero)?, reasons | case)),
            });
            let reasons = self.by_cases(&given.collect::<Vec<_>>(), later, most_work)?;
            if reasons & case == 0 {
                return Some(reasons);
            }
            all |= reasons & !case;
        }
        Some(all)
    }

    fn by_elimination(&mut self, mut pending: Vec<Inequality>) -> Option<u128> {
        let mut known: BTreeMap<Vec<(usize, i128)>, (i128, u128)> = BTreeMap::new();
        loop {
            self.work += pending.len() as u64;
            for (sum, reasons) in pending.drain(..) {
                match self.extremes(&sum) {
                    Some((_, ..0)) => return Some(reasons),
                    Some((0.., _)) => continue,
                    _ => {}
                }
                let Affine(parts, constant) = tightened(sum);
                let entry = known.entry(parts).or_insert((constant, reasons));
                *entry = (*entry).min((constant, reasons));
            }
            let variable = cheapest(known.keys()).filter(|_| known.len() <= MOST_INEQUALITIES)?;
            let (least, most) = self.bounds[variable];
            let mut sides =
                [(1, -least), (-1, most)].map(|(sign, bound)| vec![(Affine(vec![(variable, sign)], bound), 0)]);
            for (parts, (constant, reasons)) in
                known.extract_if(.., |parts, _| parts.iter().any(|part| part.0 == variable))
            {
                let sum = Affine(parts, constant);
                sides[usize::from(sum.coefficient(variable) < 0)].push((sum, reasons));
            }
            let cancel = |(low, a): &Inequality, (high, b): &Inequality| {
                Some((low.combined(-high.coefficient(variable), low.coefficient(variable), high)?, a | b))
            };
            let [lower, upper] = &sides;
            // An equation says all there is to say of the variable.
            let is_equation = |(low, high): &(&Inequality, &Inequality)| {
                low.0.coefficient(variable) == 1 && low.0.plus(1, &high.0) == Some(Affine::default())
            };
            let pairs = || lower.iter().flat_map(|low| upper.iter().map(move |high| (low, high)));
            let equation = pairs().filter(|(low, high)| low.0.1 == -high.0.1).find(is_equation);
            let needed =
                |pair: &(&Inequality, &Inequality)| equation.is_none_or(|(low, high)| pair.0 == low || pair.1 == high);
            pending.extend(pairs().filter(needed).filter_map(|(low, high)| cancel(low, high)));
        }
    }
}

/// Divided by what its coefficients have in common. The constant is rounded down, since the rest is an integer.
fn tightened(Affine(mut parts, constant): Affine) -> Affine {
    let gcd = |mut a: i128, mut b: i128| {
        while b != 0 && a != 1 {
            (a, b) = (b, a % b);
        }
        a
    };
    let common = parts.iter().fold(0, |common, part| gcd(common, part.1.abs()));
    if common <= 1 {
        return Affine(parts, constant);
    }
    parts.iter_mut().for_each(|part| part.1 /= common);
    Affine(parts, constant.div_euclid(common))
}

/// The variable to eliminate next. Nothing is lost if it has no coefficient but one on either side.
fn cheapest<'a>(sums: impl Iterator<Item = &'a Vec<(usize, i128)>>) -> Option<usize> {
    let mut uses: BTreeMap<usize, [(usize, i128); 2]> = BTreeMap::new();
    for &(variable, factor) in sums.flatten() {
        let (count, largest) = &mut uses.entry(variable).or_default()[usize::from(factor < 0)];
        (*count, *largest) = (*count + 1, factor.abs().max(*largest));
    }
    let cost = |[lower, upper]: [(usize, i128); 2]| (lower.1.max(upper.1), lower.0 * upper.0);
    uses.into_iter().min_by_key(|&(_, sides)| cost(sides)).map(|entry| entry.0)
}
