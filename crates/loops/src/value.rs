//! A value in this turn of a loop, and how it may differ in later ones.

/// How a value moves as the turns go by, while its `wraps` stay the same. From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trend {
    Flat,
    Linear,
    /// In one direction, by steps.
    Rounded,
    Wild,
    /// Not even this turn's bits are known.
    Unknown,
}

impl Trend {
    /// Two staircases can add up to a sawtooth: that is how compilers take a remainder.
    pub fn of_sum(self, other: Trend) -> Trend {
        match (self.min(other), self.max(other)) {
            (Trend::Flat, worse) | (_, worse @ (Trend::Linear | Trend::Unknown)) => worse,
            _ => Trend::Wild,
        }
    }

    pub fn of_product(self, other: Trend) -> Trend {
        if self.min(other) == Trend::Flat { self.max(other) } else { self.max(other).scrambled() }
    }

    pub fn rounded(self) -> Trend {
        if self == Trend::Linear { Trend::Rounded } else { self }
    }

    pub fn scrambled(self) -> Trend {
        if self == Trend::Flat { self } else { self.max(Trend::Wild) }
    }
}

/// A set of the places that change from turn to turn, one bit each, and of the clock.
pub type Inputs = u32;
pub const CLOCK: Inputs = 1 << 31;

#[derive(Clone, Copy, Debug)]
pub struct Value {
    pub bits: u64,
    pub inputs: Inputs,
    /// A digest of the overflows on the way from the inputs. Each is a break in the trend.
    pub wraps: u32,
    pub trend: Trend,
    /// If it is its one input plus a constant: the bytes at which that sum wraps.
    pub offset_width: Option<u8>,
}

pub fn mask(width: u8) -> u64 {
    u64::MAX >> (64 - 8 * u32::from(width))
}

pub fn signed(bits: u64, width: u8) -> i64 {
    let unused = 64 - 8 * u32::from(width);
    (bits << unused) as i64 >> unused
}

pub fn mix(digest: u64, more: u64) -> u64 {
    (digest.rotate_left(23) ^ more).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Value {
    pub const UNKNOWN: Value = Value { trend: Trend::Unknown, ..Value::steady(0) };

    pub const fn steady(bits: u64) -> Value {
        Value { bits, inputs: 0, wraps: 0, trend: Trend::Flat, offset_width: None }
    }

    /// Its bits, if they are the same in every turn.
    pub fn constant(self) -> Option<u64> {
        (self.inputs == 0 && self.trend == Trend::Flat).then_some(self.bits)
    }

    /// A result computed from this value alone.
    pub fn derive(self, bits: u64, trend: Trend) -> Value {
        Value { bits, trend, offset_width: None, ..self }
    }

    /// A result computed from this value and another.
    pub fn join(self, other: Value, bits: u64, trend: Trend) -> Value {
        let joined = Value { inputs: self.inputs | other.inputs, ..self.derive(bits, trend) };
        joined.wrapping(other.wraps.into())
    }

    /// The trend holds only for as long as `lap` stays the same.
    pub fn wrapping(self, lap: u64) -> Value {
        if self.inputs == 0 {
            return self;
        }
        Value { wraps: (mix(self.wraps.into(), lap) >> 32) as u32, ..self }
    }

    /// Its low bytes. The sign counts as a wrap, so the trend holds whether they are signed or not.
    pub fn narrowed(self, width: u8) -> Value {
        let lap = (self.bits as i64 >> (8 * width - 1)) as u64;
        let offset_width = self.offset_width.map(|known| known.min(width));
        Value { bits: self.bits & mask(width), offset_width, ..self.wrapping(lap) }
    }
}
