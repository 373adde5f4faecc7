//! Expressions in x, y, z and t, with the precedence of mathematics: `-x^2` is −(x²), and `2^3^2`
//! is 2⁹. exmex binds a sign more tightly than a power, which would misread `exp(-x^2)` silently.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::functions::{BINARY, Binary, COMPARISON, NEGATION, OPERATORS, POWER, UNARY, Unary};
use crate::error::suggestion;
use crate::mesh::Point;

const LONGEST: usize = 4096;
const DEEPEST: usize = 64;

/// The points that go through an expression together. Their values stay in the first cache.
const TOGETHER: usize = 256;

const CONSTANTS: [(&str, f64); 3] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("e", std::f64::consts::E)];
const VARIABLES: [&str; 3] = ["x", "y", "z"];

type Filling = dyn Fn([&[f64]; 3], &mut [f64]) + Send + Sync;

/// A host's function, which sets the value at each point from the lists of their x, y and z.
#[derive(Clone)]
pub struct Function(pub Arc<Filling>);

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[derive(Clone)]
pub(super) enum Expression {
    Call(Function),
    Number(f64),
    Coordinate(usize),
    Time,
    Unary(Unary, Box<Self>),
    Binary(Binary, Box<[Self; 2]>),
}

impl Expression {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        if text.len() > LONGEST {
            return Err(format!("it is longer than {LONGEST} bytes"));
        }
        let text = text.to_lowercase().replace('−', "-");
        let mut parser = Parser { text: &text, rest: text.trim_start(), depth: 0 };
        let expression = parser.expression(0)?;
        if parser.rest.is_empty() {
            Ok(expression)
        } else {
            Err(parser.expected("an operator such as *"))
        }
    }

    pub(super) fn constant(&self) -> Option<f64> {
        if let Self::Number(value) = self { Some(*value) } else { None }
    }

    /// Whether it has a coordinate, and whether it has the time.
    pub(super) fn depends(&self) -> [bool; 2] {
        match self {
            Self::Unary(_, argument) => argument.depends(),
            Self::Binary(_, arguments) => {
                let [a, b] = arguments.each_ref().map(Self::depends);
                [a[0] | b[0], a[1] | b[1]]
            }
            own => [matches!(own, Self::Coordinate(_) | Self::Call(_)), matches!(own, Self::Time)],
        }
    }

    /// The same with a number for t.
    pub(super) fn at_time(&self, time: f64) -> Self {
        match self {
            Self::Time => Self::Number(time),
            Self::Unary(function, argument) => Self::unary(*function, argument.at_time(time)),
            Self::Binary(function, arguments) => {
                Self::binary(*function, arguments[0].at_time(time), arguments[1].at_time(time))
            }
            own => own.clone(),
        }
    }

    /// A digest of the signs of all parts that have t and no coordinate, and of the values of those
    /// that round. It changes where a comparison switches, and at the centre t₀ of a pulse in t − t₀.
    pub(super) fn signature(&self, time: f64) -> u64 {
        let mut digest = DefaultHasher::new();
        self.digest(time, &mut digest);
        digest.finish()
    }

    /// Returns the value, if there is no coordinate.
    fn digest(&self, time: f64, digest: &mut DefaultHasher) -> Option<f64> {
        let value = match self {
            Self::Call(_) | Self::Coordinate(_) => return None,
            Self::Number(value) => return Some(*value),
            Self::Time => time,
            Self::Unary(function, argument) => {
                let value = (function.one)(argument.digest(time, digest)?);
                // Only a function with stairs has one value at both of these.
                if (function.one)(0.25) == (function.one)(0.75) {
                    value.to_bits().hash(digest);
                }
                value
            }
            Self::Binary(function, arguments) => {
                let [a, b] = arguments.each_ref().map(|own| own.digest(time, digest));
                (function.one)(a?, b?)
            }
        };
        value.partial_cmp(&0.0).hash(digest);
        Some(value)
    }

    /// A factor with no t and one with no coordinate, if it is written as their product.
    pub(super) fn factors(&self) -> Option<[Self; 2]> {
        match (self.depends(), self) {
            ([_, false], _) => Some([self.clone(), Self::Number(1.0)]),
            ([false, _], _) => Some([Self::Number(1.0), self.clone()]),
            (_, Self::Unary(function, argument)) if (function.one)(3.0) == -3.0 => {
                argument.factors().map(|[steady, factor]| [Self::unary(*function, steady), factor])
            }
            // These two values tell a product and a quotient from every other function.
            (_, Self::Binary(function, arguments))
                if [21.0, 7.0 / 3.0].contains(&(function.one)(7.0, 3.0)) =>
            {
                let ([a, b], [c, d]) = (arguments[0].factors()?, arguments[1].factors()?);
                Some([Self::binary(*function, a, c), Self::binary(*function, b, d)])
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn at(&self, point: &Point) -> f64 {
        self.value(point, 0.0)
    }

    pub(super) fn value(&self, point: &Point, time: f64) -> f64 {
        match self {
            Self::Time => time,
            Self::Call(function) => {
                let mut value = [0.0];
                function.0(point.each_ref().map(std::slice::from_ref), &mut value);
                value[0]
            }
            Self::Number(value) => *value,
            Self::Coordinate(axis) => point[*axis],
            Self::Unary(function, argument) => (function.one)(argument.value(point, time)),
            Self::Binary(function, arguments) => {
                (function.one)(arguments[0].value(point, time), arguments[1].value(point, time))
            }
        }
    }

    /// Sets the value at each point, from the lists of their x, y and z.
    pub(super) fn at_each(&self, points: [&[f64]; 3], values: &mut [f64]) {
        if let Self::Call(function) = self {
            return function.0(points.map(|list| &list[..values.len()]), values);
        }
        for (values, first) in values.chunks_mut(TOGETHER).zip((0..).step_by(TOGETHER)) {
            self.fill(&points.map(|list| &list[first..first + values.len()]), values);
        }
    }

    fn fill(&self, points: &[&[f64]; 3], values: &mut [f64]) {
        match self {
            Self::Number(value) => values.fill(*value),
            Self::Time => values.fill(0.0),
            Self::Call(function) => function.0(*points, values),
            Self::Coordinate(axis) => values.copy_from_slice(points[*axis]),
            Self::Unary(function, argument) => {
                argument.fill(points, values);
                (function.many)(values);
            }
            Self::Binary(function, arguments) => {
                arguments[0].fill(points, values);
                match &arguments[1] {
                    Self::Coordinate(axis) => (function.many)(values, points[*axis]),
                    right => right.join(*function, points, values),
                }
            }
        }
    }

    /// Apart from `fill`, so that a long sum does not stack up a buffer for each term.
    #[inline(never)]
    fn join(&self, function: Binary, points: &[&[f64]; 3], left: &mut [f64]) {
        let right = &mut [self.constant().unwrap_or(0.0); TOGETHER][..left.len()];
        if self.constant().is_none() {
            self.fill(points, right);
        }
        (function.many)(left, right);
    }

    fn unary(function: Unary, argument: Self) -> Self {
        argument
            .constant()
            .map_or(Self::Unary(function, Box::new(argument)), |a| Self::Number((function.one)(a)))
    }

    fn binary(function: Binary, left: Self, right: Self) -> Self {
        match (left.constant(), right.constant()) {
            (Some(a), Some(b)) => Self::Number((function.one)(a, b)),
            _ => Self::Binary(function, Box::new([left, right])),
        }
    }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> String {
        let column = self.text.chars().count() - self.rest.chars().count() + 1;
        format!("expected {what} at character {column}")
    }

    fn advance(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    fn accept(&mut self, symbol: &str) -> bool {
        self.rest.starts_with(symbol) && !self.advance(symbol.len()).is_empty()
    }

    /// An expression between `open` and whatever follows it.
    fn after(&mut self, open: &str) -> Result<Expression, String> {
        if self.accept(open) {
            self.expression(0)
        } else {
            Err(self.expected(&format!("\"{open}\"")))
        }
    }

    fn closed(&mut self, inner: Expression) -> Result<Expression, String> {
        if self.accept(")") { Ok(inner) } else { Err(self.expected("\")\"")) }
    }

    /// Reads as far as operators bind at least as tightly as `least`.
    fn expression(&mut self, least: u8) -> Result<Expression, String> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(format!("it is nested more than {DEEPEST} deep"));
        }
        let (mut left, mut has_compared) = (self.operand()?, false);
        while let Some(&(symbol, binding, function)) =
            OPERATORS.iter().find(|o| self.rest.starts_with(o.0))
        {
            if binding < least {
                break;
            } else if binding == COMPARISON && std::mem::replace(&mut has_compared, true) {
                return Err("comparisons cannot be chained; write (a < x) * (x < b)".into());
            }
            self.advance(symbol.len());
            let right = self.expression(if binding == POWER { POWER } else { binding + 1 })?;
            left = Expression::binary(function, left, right);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expression, String> {
        if self.accept("-") {
            Ok(Expression::unary(NEGATION, self.expression(POWER)?))
        } else if self.accept("+") {
            self.expression(POWER)
        } else if self.rest.starts_with('(') {
            self.after("(").and_then(|inner| self.closed(inner))
        } else if self.rest.starts_with(char::is_alphabetic) {
            self.named()
        } else {
            let parsed = fast_float2::parse_partial(self.rest);
            let (value, length) = parsed.map_err(|_| self.expected("a number, a name or \"(\""))?;
            self.advance(length);
            Ok(Expression::Number(value))
        }
    }

    fn named(&mut self) -> Result<Expression, String> {
        let name =
            self.advance(self.rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(self.rest.len()));
        if let Some(axis) = VARIABLES.iter().position(|&variable| variable == name) {
            Ok(Expression::Coordinate(axis))
        } else if name == "t" {
            Ok(Expression::Time)
        } else if let Some(&(_, value)) = CONSTANTS.iter().find(|constant| constant.0 == name) {
            Ok(Expression::Number(value))
        } else if let Some(&(_, function)) = UNARY.iter().find(|function| function.0 == name) {
            self.after("(").and_then(|argument| self.closed(Expression::unary(function, argument)))
        } else if let Some(&(_, function)) = BINARY.iter().find(|function| function.0 == name) {
            let (left, right) = (self.after("(")?, self.after(",")?);
            self.closed(Expression::binary(function, left, right))
        } else {
            let functions = UNARY.iter().map(|f| f.0).chain(BINARY.iter().map(|f| f.0));
            let hint = suggestion(name, functions.chain(["pi"]));
            Err(format!("{name:?} is not x, y, z, t, pi, e or a known function{hint}"))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn precedence_is_that_of_mathematics() {
        for (text, wanted) in [
            ("-x^2", -9.0),
            ("2^3^2", 512.0),
            ("2^-y * 8", 2.0),
            ("12 / -y / x", -2.0),
            ("x - y - 1", 0.0),
            ("1e-3 * X**2 + .5", 0.509),
            ("exp(-(x - 3)^2) + max(y, -z)", 3.0),
            ("cos(Pi) * (y < x) + (x <= 1)", -1.0),
        ] {
            let expression = Expression::parse(text).unwrap();
            let (found, mut many) = (expression.at(&[3.0, 2.0, 5.0]), [0.0; 300]);
            expression.at_each([&[3.0; 300], &[2.0; 300], &[5.0; 300]], &mut many);
            assert!(many.iter().all(|value| (value - wanted).abs() < 1e-15), "{text}");
            assert!((found - wanted).abs() < 1e-15, "{text} gave {found}");
        }
    }

    #[test]
    fn mistakes_are_named() {
        let (deep, long) = ("(".repeat(100), "1+".repeat(3000));
        for (text, cause) in [
            ("2x", "an operator such as * at character 2"),
            ("sin x", "expected \"(\""),
            ("sqr(x)", "did you mean \"sqrt\""),
            ("(x + 1", "expected \")\""),
            ("0 < x < 1", "cannot be chained"),
            ("1,5", "an operator"),
            ("", "a number"),
            (&deep, "nested more than 64"),
            (&long, "longer than 4096"),
        ] {
            let message = Expression::parse(text).err().unwrap();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
