//! Arguments that Throng itself passes to the functions of [`crate::api`].

use std::cell::RefCell;

use smallvec::SmallVec;
use throng_mpi_types::{Address, Codec, MpiResult, Ptr, Status, mpi_error};

pub type Items<T> = SmallVec<[T; 1]>;

/// What a [`Ptr`] points to. Unlike a program's array, it knows its length.
pub struct Lent<T>(RefCell<Items<T>>);

impl<T: Copy + 'static> Lent<T> {
    const CODEC: Codec<T> = Codec {
        // SAFETY: only `ptr` uses this codec, with the address of a `Lent` that is still there.
        read: |address, index| unsafe { Lent::with(address, index, |item| *item) },
        // SAFETY: as above.
        write: |address, index, value| unsafe { Lent::with(address, index, |item| *item = value) },
    };

    #[inline(always)]
    pub fn new(items: impl Into<Items<T>>) -> Lent<T> {
        Lent(RefCell::new(items.into()))
    }

    /// # Safety
    /// `address` is that of a `Lent<T>`.
    #[inline(always)]
    unsafe fn with<R>(address: Address, index: usize, access: impl FnOnce(&mut T) -> R) -> MpiResult<R> {
        // SAFETY: the caller's promise.
        let lent = unsafe { &*std::ptr::with_exposed_provenance::<Lent<T>>(address.0) };
        let accessed = lent.0.borrow_mut().get_mut(index).map(access);
        accessed.ok_or_else(|| mpi_error!(Arg, "the recording has no item {index} for one of the arrays"))
    }

    /// # Safety
    /// The pointer is not used once this has moved or gone.
    #[inline(always)]
    pub unsafe fn ptr(&self) -> Ptr<T> {
        // SAFETY: the codec takes this address, and checks each index.
        unsafe { Ptr::new(Address(std::ptr::from_ref(self).expose_provenance()), &Self::CODEC) }
    }

    #[inline(always)]
    pub fn null() -> Ptr<T> {
        // SAFETY: a null pointer is never followed.
        unsafe { Ptr::new(Address::NULL, &Self::CODEC) }
    }
}

impl Lent<Status> {
    /// Room for `count` statuses, if the program has given none.
    pub fn statuses(given: Ptr<Status>, count: i32) -> Lent<Status> {
        Lent::new(Items::from_elem(Status::EMPTY, if given.is_null() { count.max(0) as usize } else { 0 }))
    }

    /// # Safety
    /// As for [`Lent::ptr`].
    pub unsafe fn unless(&self, given: Ptr<Status>) -> Ptr<Status> {
        // SAFETY: the caller's promise.
        if given.is_null() { unsafe { self.ptr() } } else { given }
    }
}

/// An array of any length, whose items the codec makes up.
pub fn endless<T>(codec: &'static Codec<T>) -> Ptr<T> {
    // SAFETY: the codecs that this is given do not look at the address.
    unsafe { Ptr::new(Address(1), codec) }
}
