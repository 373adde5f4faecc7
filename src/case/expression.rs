//! Expressions in x, y and z, with the precedence of mathematics: `-x^2` is −(x²), and `2^3^2`
//! is 2⁹. exmex binds a sign more tightly than a power, which would misread `exp(-x^2)` silently.

use crate::error::suggestion;
use crate::mesh::Point;

const LONGEST: usize = 4096;
const DEEPEST: usize = 64;

type Unary = fn(f64) -> f64;
type Binary = fn(f64, f64) -> f64;

const CONSTANTS: [(&str, f64); 3] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("e", std::f64::consts::E)];
const VARIABLES: [&str; 3] = ["x", "y", "z"];
#[rustfmt::skip]
const UNARY: [(&str, Unary); 19] = [
    ("sin", f64::sin), ("cos", f64::cos), ("tan", f64::tan),
    ("asin", f64::asin), ("acos", f64::acos), ("atan", f64::atan),
    ("sinh", f64::sinh), ("cosh", f64::cosh), ("tanh", f64::tanh),
    ("exp", f64::exp), ("ln", f64::ln), ("log", f64::ln), ("log10", f64::log10),
    ("sqrt", f64::sqrt), ("cbrt", f64::cbrt), ("abs", f64::abs), ("floor", f64::floor), ("ceil", f64::ceil),
    ("sign", |x| if x == 0.0 { x } else { x.signum() }),
];
#[rustfmt::skip]
const BINARY: [(&str, Binary); 5] =
    [("atan2", f64::atan2), ("hypot", f64::hypot), ("min", f64::min), ("max", f64::max), ("pow", power)];

/// Each operator with its binding power. Longer spellings come before their prefixes.
#[rustfmt::skip]
const OPERATORS: [(&str, u8, Binary); 10] = [
    ("**", POWER, power), ("^", POWER, power),
    ("*", 3, |a, b| a * b), ("/", 3, |a, b| a / b), ("+", 2, |a, b| a + b), ("-", 2, |a, b| a - b),
    ("<=", COMPARISON, |a, b| f64::from(a <= b)), ("<", COMPARISON, |a, b| f64::from(a < b)),
    (">=", COMPARISON, |a, b| f64::from(a >= b)), (">", COMPARISON, |a, b| f64::from(a > b)),
];
const COMPARISON: u8 = 1;
const POWER: u8 = 4;

fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { base.powf(exponent) }
}

pub(super) enum Expression {
    Number(f64),
    Coordinate(usize),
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

    #[inline]
    pub(super) fn at(&self, point: &Point) -> f64 {
        match self {
            Self::Number(value) => *value,
            Self::Coordinate(axis) => point[*axis],
            Self::Unary(function, argument) => function(argument.at(point)),
            Self::Binary(function, arguments) => {
                function(arguments[0].at(point), arguments[1].at(point))
            }
        }
    }

    fn unary(function: Unary, argument: Self) -> Self {
        argument
            .constant()
            .map_or(Self::Unary(function, Box::new(argument)), |a| Self::Number(function(a)))
    }

    fn binary(function: Binary, left: Self, right: Self) -> Self {
        match (left.constant(), right.constant()) {
            (Some(a), Some(b)) => Self::Number(function(a, b)),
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
            Ok(Expression::unary(|x| -x, self.expression(POWER)?))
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
            Err(format!("{name:?} is not x, y, z, pi, e or a known function{hint}"))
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
            let found = Expression::parse(text).unwrap().at(&[3.0, 2.0, 5.0]);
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
