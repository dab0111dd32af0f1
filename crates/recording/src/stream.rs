//! A rank's stream: items of variable-length integers, each opened by a [`Head`].

use throng_base::Time;

/// What a rank did between two calls.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gap {
    /// Computation, before any node's speed or noise.
    pub work: Time,
    /// Time that no machine changes, such as a sleep.
    pub pause: Time,
}

impl std::ops::AddAssign for Gap {
    fn add_assign(&mut self, other: Gap) {
        (self.work, self.pause) = (self.work + other.work, self.pause + other.pause);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    /// None for the rank's end.
    pub site: Option<u32>,
    pub gap: Gap,
    /// The call is not made again. In place of its arguments come how often it was made, and for how long.
    pub is_idle: bool,
}

impl Head {
    pub(crate) const WORK: u64 = 1;
    pub(crate) const PAUSE: u64 = 2;
    pub(crate) const IDLE: u64 = 4;
    pub(crate) const SITE_SHIFT: u32 = 3;

    pub(crate) fn write(self, bytes: &mut Vec<u8>) {
        let Gap { work, pause } = self.gap;
        let flags =
            [(work > Time::ZERO, Head::WORK), (pause > Time::ZERO, Head::PAUSE), (self.is_idle, Head::IDLE)];
        let site = self.site.map_or(0, |site| u64::from(site) + 1) << Head::SITE_SHIFT;
        put_unsigned(bytes, flags.iter().filter(|flag| flag.0).fold(site, |head, flag| head | flag.1));
        for time in [work, pause].into_iter().filter(|time| *time > Time::ZERO) {
            put_unsigned(bytes, time.picos());
        }
    }
}

/// Seven bits a byte, the lowest first.
pub fn put_unsigned(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

pub fn put_signed(bytes: &mut Vec<u8>, number: i64) {
    put_unsigned(bytes, zigzag(number));
}

/// A rank in the most bytes that any needs, so that another can be written over it.
pub fn padded(rank: i64) -> [u8; 5] {
    std::array::from_fn(|at| (zigzag(rank) >> (7 * at)) as u8 & 0x7f | if at < 4 { 0x80 } else { 0 })
}
