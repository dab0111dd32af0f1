//! Views of the calling rank's arguments. A codec from the binding hides each ABI's widths and numbers.

use crate::{Address, MpiResult, mpi_error};

/// How one binding lays out `T`. Both functions take the array's address and an index.
pub struct Codec<T> {
    pub read: unsafe fn(Address, usize) -> MpiResult<T>,
    pub write: unsafe fn(Address, usize, T) -> MpiResult<()>,
}

/// A pointer argument: a scalar or an array, in or out. It is good only while its rank runs.
pub struct Ptr<T: 'static> {
    address: Address,
    codec: &'static Codec<T>,
}

impl<T> Clone for Ptr<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ptr<T> {}

impl<T> Ptr<T> {
    /// # Safety
    /// `address` is null, or points to as many elements in the codec's layout as the standard
    /// requires of this argument. `MPI_STATUS_IGNORE` and its kin are passed as null.
    #[inline(always)]
    pub unsafe fn new(address: Address, codec: &'static Codec<T>) -> Ptr<T> {
        Ptr { address, codec }
    }

    #[inline(always)]
    pub fn is_null(self) -> bool {
        self.address == Address::NULL
    }

    #[inline(always)]
    pub fn address(self) -> Address {
        self.address
    }

    #[inline(always)]
    fn checked(self) -> MpiResult<Address> {
        if self.is_null() { Err(mpi_error!(Arg, "a pointer argument is null")) } else { Ok(self.address) }
    }

    #[inline(always)]
    pub fn at(self, index: usize) -> MpiResult<T> {
        // SAFETY: the address is not null, so the promise made to `new` holds.
        unsafe { (self.codec.read)(self.checked()?, index) }
    }

    #[inline(always)]
    pub fn set_at(self, index: usize, value: T) -> MpiResult<()> {
        // SAFETY: the address is not null, so the promise made to `new` holds.
        unsafe { (self.codec.write)(self.checked()?, index, value) }
    }

    #[inline(always)]
    pub fn get(self) -> MpiResult<T> {
        self.at(0)
    }

    #[inline(always)]
    pub fn set(self, value: T) -> MpiResult<()> {
        self.set_at(0, value)
    }

    /// For results that the program may decline, such as a status.
    #[inline(always)]
    pub fn offer_at(self, index: usize, value: T) -> MpiResult<()> {
        if self.is_null() { Ok(()) } else { self.set_at(index, value) }
    }

    #[inline(always)]
    pub fn offer(self, value: T) -> MpiResult<()> {
        self.offer_at(0, value)
    }

    pub fn to_vec(self, len: usize) -> MpiResult<Vec<T>> {
        (0..len).map(|index| self.at(index)).collect()
    }

    pub fn set_all(self, values: impl IntoIterator<Item = T>) -> MpiResult<()> {
        values.into_iter().enumerate().try_for_each(|(index, value)| self.set_at(index, value))
    }
}

/// A string argument, in or out: C's terminated one, or Fortran's blank-padded one.
#[derive(Clone, Copy)]
pub struct Text {
    address: Address,
    padded_len: Option<usize>,
    longest: usize,
}

impl Text {
    /// # Safety
    /// `address` is null, or a terminated string (in), or has room for `longest` bytes and a terminator (out),
    /// or for as many as another argument says.
    pub unsafe fn terminated(address: Address, longest: usize) -> Text {
        Text { address, padded_len: None, longest }
    }

    /// # Safety
    /// `address` points to `len` bytes.
    pub unsafe fn padded(address: Address, len: usize, longest: usize) -> Text {
        Text { address, padded_len: Some(len), longest }
    }

    /// The most bytes that the program's ABI allows a string of this kind.
    pub fn longest(self) -> usize {
        self.longest
    }

    pub fn is_fortran(self) -> bool {
        self.padded_len.is_some()
    }

    fn checked(self) -> MpiResult<*mut u8> {
        if self.address == Address::NULL {
            return Err(mpi_error!(Arg, "a string argument is null"));
        }
        Ok(self.address.0 as *mut u8)
    }

    /// The bytes, without a Fortran string's trailing blanks.
    pub fn bytes(self) -> MpiResult<Vec<u8>> {
        let start = self.checked()?;
        // SAFETY: the promise made to the constructor.
        let bytes = unsafe {
            match self.padded_len {
                Some(len) => std::slice::from_raw_parts(start, len).trim_ascii_end(),
                None => std::ffi::CStr::from_ptr(start.cast()).to_bytes(),
            }
        };
        Ok(bytes.to_vec())
    }

    pub fn get(self) -> MpiResult<String> {
        Ok(String::from_utf8_lossy(&self.bytes()?).into_owned())
    }

    /// Writes what the ABI has room for of `text`, then the terminator or the padding. Returns how many bytes.
    pub fn set(self, text: &str) -> MpiResult<usize> {
        self.set_within(text, self.longest)
    }

    /// The same, for a string whose room the program states.
    pub fn set_within(self, text: &str, limit: usize) -> MpiResult<usize> {
        let len = text.len().min(limit).min(self.padded_len.unwrap_or(usize::MAX));
        // SAFETY: the promise made to the constructor; a C string has room for its terminator.
        let room =
            unsafe { std::slice::from_raw_parts_mut(self.checked()?, self.padded_len.unwrap_or(len + 1)) };
        room[..len].copy_from_slice(&text.as_bytes()[..len]);
        room[len..].fill(if self.is_fortran() { b' ' } else { 0 });
        Ok(len)
    }
}
