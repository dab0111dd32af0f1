//! A call's arguments, as whatever watched the call hands them to the scribe.

/// The codes of peers and tags that are no number.
pub const ANY: i64 = -1;
pub const NOBODY: i64 = -2;
pub const ROOT: i64 = -3;

/// A rank numbers its objects, using the numbers of freed ones again. These are the predefined names.
pub const NULL: u32 = 0;
/// Also `MPI_MESSAGE_NO_PROC`.
pub const WORLD: u32 = 1;
pub const ALONE: u32 = 2;
pub const FIRST_NAME: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Comm,
    Request,
    Message,
    Win,
}

/// A handle, as the recorded MPI has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Predefined(u32),
    User(Kind, u64),
}

#[derive(Clone, Copy, Debug)]
pub enum Word {
    Number(i64),
    /// The bytes of a one-sided access.
    Access(i64),
    /// The source that a wildcard took.
    Matched(i64),
    /// A wildcard, whose match the call's request will tell.
    AnySource,
    Uses(Key),
    /// Null if it is no handle.
    MayUse(Key),
    Makes(Key),
    MakesPersistent(Key),
    Frees(Key),
    Cancels(Key),
    /// A request was found done. Unless it is `kept`, that ends it.
    Completes {
        request: Key,
        source: i64,
        cancelled: bool,
        kept: bool,
    },
    /// Ends the requests of a call that takes several.
    End,
}

/// Appends an array: its length, and then each difference between neighbours with how often it repeats.
pub fn push_array(words: &mut Vec<Word>, items: impl ExactSizeIterator<Item = i64>) {
    words.push(Word::Number(items.len() as i64));
    let (first, mut previous) = (words.len(), 0i64);
    for item in items {
        let step = item.wrapping_sub(std::mem::replace(&mut previous, item));
        match &mut words[first..] {
            [.., Word::Number(last), Word::Number(repeats)] if *last == step => *repeats += 1,
            _ => words.extend([Word::Number(step), Word::Number(1)]),
        }
    }
}
