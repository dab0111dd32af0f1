//! The arithmetic inside a placeholder.
//!
//! Stored sweeps are resumed by filling their commands again, so no expression may ever change its value. The
//! expression crates each group operators in their own way, which is why this is not one of them.

use std::f64::consts::{E, PI};

#[derive(Debug, PartialEq, Eq)]
pub enum Error {
    /// Neither a variable nor a function of that many arguments.
    Undefined(String),
    Malformed,
}

type Value = Result<f64, Error>;

struct Operator {
    spelling: &'static str,
    binding: u8,
    groups_rightward: bool,
    apply: fn(f64, f64) -> f64,
}

const fn leftward(spelling: &'static str, binding: u8, apply: fn(f64, f64) -> f64) -> Operator {
    Operator { spelling, binding, groups_rightward: false, apply }
}

const fn rightward(spelling: &'static str, binding: u8, apply: fn(f64, f64) -> f64) -> Operator {
    Operator { spelling, binding, groups_rightward: true, apply }
}

const TOLERANCE: f64 = 8.0 * f64::EPSILON;

fn equal(a: f64, b: f64) -> bool {
    (a - b).abs() <= TOLERANCE
}

fn differ(a: f64, b: f64) -> bool {
    (a - b).abs() > TOLERANCE
}

/// A spelling comes before any that it starts with.
const OPERATORS: [Operator; 16] = [
    leftward("||", 1, |a, b| if differ(a, 0.0) { a } else { b }),
    leftward("or", 1, |a, b| if differ(a, 0.0) { a } else { b }),
    leftward("&&", 2, |a, b| if equal(a, 0.0) { a } else { b }),
    leftward("and", 2, |a, b| if equal(a, 0.0) { a } else { b }),
    leftward("==", 3, |a, b| equal(a, b).into()),
    leftward("!=", 3, |a, b| differ(a, b).into()),
    leftward("<=", 3, |a, b| (a <= b).into()),
    leftward(">=", 3, |a, b| (a >= b).into()),
    leftward("<", 3, |a, b| (a < b).into()),
    leftward(">", 3, |a, b| (a > b).into()),
    rightward("+", 4, |a, b| a + b),
    leftward("-", 5, |a, b| a - b),
    rightward("*", 6, |a, b| a * b),
    leftward("/", 7, |a, b| a / b),
    leftward("%", 8, |a, b| a % b),
    rightward("^", 9, f64::powf),
];

/// The letters that may end a number, and their powers of ten.
const MULTIPLIERS: [(&str, i32); 8] =
    [("kK", 3), ("M", 6), ("G", 9), ("T", 12), ("m", -3), ("uµ", -6), ("n", -9), ("p", -12)];

/// Bounds the recursion.
const LONGEST: usize = 4096;
const DEEPEST: u32 = 64;

pub fn evaluate(text: &str, variable: &mut dyn FnMut(&str) -> Option<f64>) -> Value {
    if text.len() > LONGEST {
        return Err(Error::Malformed);
    }
    let mut reader = Reader { rest: text, depth: 0, variable };
    let value = reader.expression(0)?;
    if reader.rest.trim().is_empty() { Ok(value) } else { Err(Error::Malformed) }
}

struct Reader<'a> {
    rest: &'a str,
    depth: u32,
    variable: &'a mut dyn FnMut(&str) -> Option<f64>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, word: &str) -> bool {
        self.rest.trim_start().strip_prefix(word).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, fits: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !fits(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    /// Takes an opening bracket, and gives its partner.
    fn opening(&mut self) -> Option<&'static str> {
        [("(", ")"), ("[", "]")].into_iter().find(|(open, _)| self.take(open)).map(|(_, close)| close)
    }

    /// Reads as far as operators bind at least this tightly.
    fn expression(&mut self, binding: u8) -> Value {
        let mut value = self.operand()?;
        while let Some(operator) = OPERATORS
            .iter()
            .find(|operator| self.rest.trim_start().starts_with(operator.spelling))
            .filter(|operator| operator.binding >= binding)
        {
            self.take(operator.spelling);
            let right = self.expression(operator.binding + u8::from(!operator.groups_rightward))?;
            value = (operator.apply)(value, right);
        }
        Ok(value)
    }

    fn operand(&mut self) -> Value {
        self.depth += 1;
        self.rest = self.rest.trim_start();
        let value = if self.depth > DEEPEST {
            return Err(Error::Malformed);
        } else if self.take("-") {
            -self.operand()?
        } else if self.take("+") {
            self.operand()?
        } else if self.take("!") {
            equal(self.operand()?, 0.0).into()
        } else if let Some(close) = self.opening() {
            let inside = self.expression(0)?;
            self.take(close).then_some(inside).ok_or(Error::Malformed)?
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            self.number()?
        } else {
            self.named()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn number(&mut self) -> Value {
        let digits = self.take_while(|c| c.is_ascii_digit() || c == '.');
        let mut after = self.rest.chars();
        let letter = after.next().unwrap_or(' ');
        let multiplier = MULTIPLIERS.iter().find(|(all, _)| all.contains(letter));
        let exponent = if let Some((_, exponent)) = multiplier {
            self.rest = after.as_str();
            exponent.to_string()
        } else if letter.eq_ignore_ascii_case(&'e') {
            let negative = after.as_str().starts_with('-');
            self.rest = after.as_str().strip_prefix(['+', '-']).unwrap_or(after.as_str());
            format!("{}{}", if negative { "-" } else { "" }, self.take_while(|c| c.is_ascii_digit()))
        } else {
            "0".into()
        };
        format!("{digits}e{exponent}").parse().map_err(|_| Error::Malformed)
    }

    fn named(&mut self) -> Value {
        let name = self.take_while(|c| c.is_ascii_alphanumeric() || c == '_');
        match name {
            "" => return Err(Error::Malformed),
            "inf" => return Ok(f64::INFINITY),
            "NaN" => return Ok(f64::NAN),
            _ => {}
        }
        let arguments = self.opening().map(|close| self.arguments(close)).transpose()?;
        let value = arguments.as_ref().and_then(|arguments| function(name, arguments));
        let is_variable = value.is_none() && arguments.is_none_or(|arguments| arguments.is_empty());
        let value = if is_variable { (self.variable)(name) } else { value };
        value.ok_or_else(|| Error::Undefined(name.into()))
    }

    fn arguments(&mut self, close: &str) -> Result<Vec<f64>, Error> {
        let mut arguments = Vec::new();
        while !self.take(close) {
            if !arguments.is_empty() && !self.take(",") && !self.take(";") {
                return Err(Error::Malformed);
            }
            arguments.push(self.expression(0)?);
        }
        Ok(arguments)
    }
}

fn function(name: &str, arguments: &[f64]) -> Option<f64> {
    Some(match (name, arguments) {
        ("e", []) => E,
        ("pi", []) => PI,
        ("min" | "max", [first, ..]) if first.is_nan() => *first,
        ("min", _) => arguments.iter().copied().reduce(f64::min)?,
        ("max", _) => arguments.iter().copied().reduce(f64::max)?,
        ("print", [.., last]) => *last,
        ("round", &[multiple, value]) => (value / multiple).round() * multiple,
        ("log", &[base, value]) if equal(base, 2.0) => value.log2(),
        ("log", &[base, value]) if equal(base, 10.0) => value.log10(),
        ("log", &[base, value]) => value.log(base),
        (_, &[value]) => function_of_one(name)?(value),
        _ => return None,
    })
}

fn function_of_one(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "sqrt" => f64::sqrt,
        "cbrt" => f64::cbrt,
        "log" => f64::log10,
        "log2" => f64::log2,
        "floor" => f64::floor,
        "ceil" => f64::ceil,
        "round" => f64::round,
        "int" => f64::trunc,
        "abs" => f64::abs,
        "sign" => f64::signum,
        "sin" => f64::sin,
        "cos" => f64::cos,
        "tan" => f64::tan,
        "asin" => f64::asin,
        "acos" => f64::acos,
        "atan" => f64::atan,
        "sinh" => f64::sinh,
        "cosh" => f64::cosh,
        "tanh" => f64::tanh,
        "asinh" => f64::asinh,
        "acosh" => f64::acosh,
        "atanh" => f64::atanh,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str) -> Value {
        evaluate(text, &mut |name| (name == "n").then_some(8.0))
    }

    #[test]
    fn expressions_keep_their_values() {
        for (text, expected) in [
            ("1 + 2*n - 3 - 4", 10.0),
            ("n/4/2", 1.0),
            ("2^3^2", 512.0),
            ("-2^2", 4.0),
            ("2^-1", 0.5),
            ("2*n%3", 4.0),
            ("n%5*2", 6.0),
            ("1.5k + 2M + 1e3 + 25E-1", 2_002_502.5),
            ("500m*n", 4.0),
            ("[n+1]*(n-1)", 63.0),
            ("(n > 4) * 10 + (n == 8) + !n", 11.0),
            ("n < 4 && 5 || 7", 7.0),
            ("n >= 8 and 5 or 7", 5.0),
            ("round(5, n) + round(2.5) + int(-2.7)", 11.0),
            ("log(1000) + log(2, n) + log2(n)", 9.0),
            ("min(n, 3; 5) + max[1, inf > n] + sign(-3) + abs(-2)", 5.0),
            ("floor(pi() * e())", 8.0),
        ] {
            assert_eq!(value(text), Ok(expected), "{text}");
        }
    }

    #[test]
    fn what_is_not_arithmetic_is_refused() {
        for text in ["", "n n", "(n]", "1e", "1.2.3", "min(1 2)", "n = 8", "2*é", &"(".repeat(4000)] {
            assert_eq!(value(text), Err(Error::Malformed), "{text}");
        }
        assert_eq!(value("sqrt(1, 2)"), Err(Error::Undefined("sqrt".into())));
    }
}
