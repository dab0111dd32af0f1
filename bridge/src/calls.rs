//! The few MPI calls that Throng makes, behind one interface for both ABIs.

use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr::null_mut;

use libloading::Library;

use crate::declarations::{mpich, openmpi};

/// Frames say what they are themselves, and one tag keeps them all in order.
const TAG: c_int = 0;
/// The larger `MPI_MAX_LIBRARY_VERSION_STRING` of the two families.
const VERSION_BYTES: usize = 8192;

/// Room for a request of either ABI. It is consumed by the test that finds it complete.
#[derive(Default)]
pub struct Request(usize);

pub trait Calls {
    fn version(&self) -> String;
    /// Returns this process's rank and the number of processes.
    fn init(&self) -> (u32, u32);
    /// # Safety
    /// `bytes` must stay in place and unchanged until the request is complete.
    unsafe fn send(&self, to: u32, bytes: &[u8], synchronous: bool) -> Request;
    /// # Safety
    /// `room` must stay in place and unused until the request is complete.
    unsafe fn receive(&self, from: Option<u32>, room: &mut [u8]) -> Request;
    fn barrier(&self) -> Request;
    fn sum(&self, mine: &[f64], total: &mut [f64]);
    /// Whether nothing is pending in `slot`, which is emptied when its request completes.
    fn test(&self, slot: &mut Option<Request>) -> bool;
    fn cancel(&self, request: &mut Request);
    fn finalize(&self);
    fn abort(&self, status: i32);
}

/// The default error handler ends the job before a call can return a failure.
fn check(code: c_int) {
    assert_eq!(code, mpich::MPI_SUCCESS as c_int, "the native MPI reported an error");
}

fn count<T>(items: &[T]) -> c_int {
    items.len().try_into().expect("a native message is under 2 GiB")
}

macro_rules! implement {
    ($name:ident, $abi:ident) => {
        pub struct $name {
            functions: $abi::Functions,
            world: $abi::MPI_Comm,
            byte: $abi::MPI_Datatype,
            double: $abi::MPI_Datatype,
            sum: $abi::MPI_Op,
        }

        const _: () = assert!(size_of::<$abi::MPI_Request>() <= size_of::<Request>());

        impl Calls for $name {
            fn version(&self) -> String {
                let (mut text, mut length) = (vec![0u8; VERSION_BYTES], 0);
                // SAFETY: the buffer is as long as the standard asks, and the call is allowed before Init.
                check(unsafe {
                    self.functions.PMPI_Get_library_version(text.as_mut_ptr().cast(), &mut length)
                });
                String::from_utf8_lossy(&text[..length as usize]).into_owned()
            }

            fn init(&self) -> (u32, u32) {
                let (mut rank, mut size) = (0, 0);
                // SAFETY: Init accepts null arguments, and the other pointers are to live integers.
                unsafe {
                    check(self.functions.PMPI_Init(null_mut(), null_mut()));
                    check(self.functions.PMPI_Comm_rank(self.world, &mut rank));
                    check(self.functions.PMPI_Comm_size(self.world, &mut size));
                }
                (rank as u32, size as u32)
            }

            unsafe fn send(&self, to: u32, bytes: &[u8], synchronous: bool) -> Request {
                let send = if synchronous { self.functions.PMPI_Issend } else { self.functions.PMPI_Isend };
                let (start, count) = (bytes.as_ptr().cast(), count(bytes));
                let mut request = Request::default();
                let out = (&raw mut request.0).cast();
                // SAFETY: the caller keeps the bytes alive, and a request fits in `Request`.
                check(unsafe { send(start, count, self.byte, to as c_int, TAG, self.world, out) });
                request
            }

            unsafe fn receive(&self, from: Option<u32>, room: &mut [u8]) -> Request {
                let receive = self.functions.PMPI_Irecv;
                let from = from.map_or($abi::MPI_ANY_SOURCE, |from| from as c_int);
                let (start, count) = (room.as_mut_ptr().cast(), count(room));
                let mut request = Request::default();
                let out = (&raw mut request.0).cast();
                // SAFETY: the caller keeps the room alive, and a request fits in `Request`.
                check(unsafe { receive(start, count, self.byte, from, TAG, self.world, out) });
                request
            }

            fn barrier(&self) -> Request {
                let mut request = Request::default();
                // SAFETY: a request fits in `Request`.
                check(unsafe { self.functions.PMPI_Ibarrier(self.world, (&raw mut request.0).cast()) });
                request
            }

            fn sum(&self, mine: &[f64], total: &mut [f64]) {
                let (from, to) = (mine.as_ptr().cast(), total[..mine.len()].as_mut_ptr().cast());
                let allreduce = self.functions.PMPI_Allreduce;
                // SAFETY: both buffers hold that many doubles, and the call blocks.
                check(unsafe { allreduce(from, to, count(mine), self.double, self.sum, self.world) });
            }

            fn test(&self, slot: &mut Option<Request>) -> bool {
                let Some(request) = slot else { return true };
                let (request, mut done, mut status) = ((&raw mut request.0).cast(), 0, MaybeUninit::uninit());
                // SAFETY: the request is pending, because a complete one is taken out of its slot below.
                check(unsafe { self.functions.PMPI_Test(request, &mut done, status.as_mut_ptr()) });
                if done != 0 {
                    *slot = None;
                }
                done != 0
            }

            fn cancel(&self, request: &mut Request) {
                // SAFETY: every `Request` that exists is pending.
                check(unsafe { self.functions.PMPI_Cancel((&raw mut request.0).cast()) });
            }

            fn finalize(&self) {
                // SAFETY: takes no arguments.
                check(unsafe { self.functions.PMPI_Finalize() });
            }

            fn abort(&self, status: i32) {
                // SAFETY: the handle is the library's own.
                unsafe { self.functions.PMPI_Abort(self.world, status) };
            }
        }
    };
}

implement!(Mpich, mpich);
implement!(OpenMpi, openmpi);

impl Mpich {
    /// # Safety
    /// Nothing but `version` may be called unless the library has MPICH's ABI.
    pub unsafe fn bind(library: Library) -> Result<Mpich, libloading::Error> {
        // SAFETY: the declarations are bindgen's for that ABI.
        let functions = unsafe { mpich::Functions::from_library(library) }?;
        let (double, sum) = (mpich::BRIDGE_DOUBLE, mpich::BRIDGE_SUM);
        Ok(Mpich { functions, world: mpich::BRIDGE_WORLD, byte: mpich::BRIDGE_BYTE, double, sum })
    }
}

/// The address of one of the library's objects. An executable built for Open MPI has copies, and the library
/// then uses those.
fn object<T>(library: &Library, name: &str) -> Result<*mut T, libloading::Error> {
    let process = Library::from(libloading::os::unix::Library::this());
    // SAFETY: only the addresses are taken.
    unsafe {
        let own = *library.get(name)?;
        Ok(process.get(name).map_or(own, |copy| *copy))
    }
}

impl OpenMpi {
    /// Open MPI's handles are the addresses of objects that only it exports.
    pub fn handles(library: &Library) -> Option<(openmpi::MPI_Comm, openmpi::MPI_Datatype)> {
        Some((object(library, "ompi_mpi_comm_world").ok()?, object(library, "ompi_mpi_byte").ok()?))
    }

    /// # Safety
    /// The handles must come from this library.
    pub unsafe fn bind(
        library: Library,
        (world, byte): (openmpi::MPI_Comm, openmpi::MPI_Datatype),
    ) -> Result<OpenMpi, libloading::Error> {
        // SAFETY: a library with those handles is Open MPI, and the declarations are bindgen's for it.
        unsafe {
            let (double, sum) = (object(&library, "ompi_mpi_double")?, object(&library, "ompi_mpi_op_sum")?);
            Ok(OpenMpi { functions: openmpi::Functions::from_library(library)?, world, byte, double, sum })
        }
    }
}
