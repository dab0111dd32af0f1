//! An executable or shared library as the dynamic linker has laid it out.
//!
//! The headers and tables that this module follows are the ones that the dynamic linker has just used,
//! so they are sound, and they stay mapped while the object is loaded.

use std::ffi::{CStr, OsStr, c_char, c_int, c_void};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use libc::{Elf64_Phdr, Elf64_Sym};
use object::elf;

use crate::globals::Region;
use crate::system;

pub type Constructor = unsafe extern "C" fn(c_int, *mut *mut c_char, *mut *mut c_char);
pub type Destructor = unsafe extern "C" fn();

#[derive(Clone)]
pub struct Object {
    /// Added to the addresses in the file.
    pub bias: usize,
    /// Empty for the executable.
    pub path: PathBuf,
    headers: &'static [Elf64_Phdr],
    tls_module: usize,
}

#[repr(C)]
struct Dynamic {
    tag: i64,
    value: usize,
}

#[repr(C)]
struct Relocation {
    offset: usize,
    kind: u32,
    symbol: u32,
    addend: isize,
}

/// A variable of a library that the linker moved into the executable.
pub struct Copied {
    pub name: &'static CStr,
    pub range: Range<usize>,
}

unsafe extern "C" {
    fn __tls_get_addr(module_and_offset: &[usize; 2]) -> usize;
}

/// Every object in the process, the executable first.
pub fn loaded() -> Vec<Object> {
    unsafe extern "C" fn add(info: *mut libc::dl_phdr_info, _: usize, objects: *mut c_void) -> c_int {
        // SAFETY: the C library describes one object, and `objects` is the vector below.
        unsafe {
            let info = &*info;
            (*objects.cast::<Vec<Object>>()).push(Object {
                bias: info.dlpi_addr as usize,
                path: OsStr::from_bytes(CStr::from_ptr(info.dlpi_name).to_bytes()).into(),
                headers: std::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()),
                tls_module: info.dlpi_tls_modid,
            });
        }
        0
    }
    let mut objects = Vec::new();
    // SAFETY: the callback expects this argument.
    unsafe { libc::dl_iterate_phdr(Some(add), (&raw mut objects).cast()) };
    objects
}

impl Object {
    pub fn is(&self, other: &Object) -> bool {
        self.headers.as_ptr() == other.headers.as_ptr()
    }

    pub fn is_throng(&self) -> bool {
        self.contains(loaded as *const () as usize)
    }

    pub fn contains(&self, address: usize) -> bool {
        self.segment_of(address).is_some()
    }

    pub fn segment_of(&self, address: usize) -> Option<Range<usize>> {
        self.segments(libc::PT_LOAD)
            .map(|segment| self.range_of(segment))
            .find(|range| range.contains(&address))
    }

    /// The name that other objects know it by.
    pub fn name(&self) -> &[u8] {
        self.soname().unwrap_or_else(|| self.path.file_name().unwrap_or_default().as_bytes())
    }

    pub fn soname(&self) -> Option<&[u8]> {
        self.value(elf::DT_SONAME).map(|offset| self.string(offset).to_bytes())
    }

    pub fn answers_to(&self, needed: &[u8]) -> bool {
        self.name() == needed || self.path.file_name() == Path::new(OsStr::from_bytes(needed)).file_name()
    }

    pub fn needed(&self) -> impl Iterator<Item = &'static [u8]> {
        self.values(elf::DT_NEEDED).map(|offset| self.string(offset).to_bytes())
    }

    pub fn wants_executable_stack(&self) -> bool {
        self.segments(libc::PT_GNU_STACK).any(|header| header.p_flags & libc::PF_X != 0)
    }

    /// The symbols that it looks up.
    pub fn imports(&self) -> impl Iterator<Item = &'static CStr> {
        let named = self.relocations().filter(|relocation| relocation.symbol != 0);
        named.map(|relocation| self.string(self.symbol(relocation).st_name as usize))
    }

    pub fn copied_variables(&self) -> impl Iterator<Item = Copied> {
        self.relocations().filter(|relocation| relocation.kind == elf::R_X86_64_COPY.0).map(|relocation| {
            let (symbol, start) = (self.symbol(relocation), self.bias + relocation.offset);
            Copied {
                name: self.string(symbol.st_name as usize),
                range: start..start + symbol.st_size as usize,
            }
        })
    }

    /// Three words for the linker, then a slot for each function that is bound on first use.
    fn jump_table(&self) -> Option<Range<usize>> {
        let table = self.address(elf::DT_PLTGOT)?;
        let slots = self.table::<Relocation>(elf::DT_JMPREL, elf::DT_PLTRELSZ);
        let slots = slots.iter().filter(|slot| slot.kind == elf::R_X86_64_JUMP_SLOT.0);
        Some(table..slots.map(|slot| self.bias + slot.offset + 8).fold(table + 24, usize::max))
    }

    /// Its writable data, without the linker's own tables and without `holes`.
    pub fn data(&self, mut holes: Vec<Range<usize>>) -> Vec<Region> {
        holes.extend(self.segments(libc::PT_GNU_RELRO).map(|header| self.range_of(header)));
        holes.extend(self.jump_table());
        holes.sort_by_key(|hole| hole.start);
        let mut regions = Vec::new();
        for segment in self.segments(libc::PT_LOAD).filter(|segment| segment.p_flags & libc::PF_W != 0) {
            let Range { mut start, end } = self.range_of(segment);
            let zeros_from = start + segment.p_filesz as usize;
            for hole in holes.iter().chain([&(end..end)]) {
                regions.push(Region { range: start..hole.start.min(end), zeros_from });
                start = start.max(hole.end);
            }
        }
        regions.retain(|region| !region.range.is_empty());
        regions
    }

    /// The pages of that data that only ranks read: those without `holes` or the linker's shared tables.
    pub fn closable_pages(&self, holes: &[Range<usize>]) -> Vec<Range<usize>> {
        let pages =
            |range: Range<usize>| system::page_start(range.start)..range.end.next_multiple_of(system::PAGE);
        let tables = self.segments(libc::PT_DYNAMIC).map(|header| self.range_of(header));
        // An executable at a fixed address makes its stub everyone's `free`, say, if it takes that function's address.
        let tables = tables.chain(self.jump_table().filter(|_| self.bias == 0));
        let mut shared: Vec<_> = tables.chain(holes.iter().cloned()).map(pages).collect();
        shared.sort_by_key(|range| range.start);
        let mut closable: Vec<Range<usize>> = Vec::new();
        for region in self.data(holes.to_vec()) {
            let Range { mut start, end } = pages(region.range);
            start = start.max(closable.last().map_or(0, |last| last.end));
            for hole in shared.iter().chain([&(end..end)]) {
                closable.extend(Some(start..hole.start.min(end)).filter(|range| !range.is_empty()));
                start = start.max(hole.end);
            }
        }
        closable
    }

    /// Each word of that data.
    pub fn data_words(&self) -> Vec<*mut usize> {
        let words = |range: Range<usize>| (range.start.next_multiple_of(8)..range.end & !7).step_by(8);
        self.data(Vec::new())
            .into_iter()
            .flat_map(|region| words(region.range))
            .map(|word| word as _)
            .collect()
    }

    /// The calling thread's copy of its thread-local data.
    pub fn thread_data(&self) -> Option<Region> {
        let header = self.segments(libc::PT_TLS).find(|header| header.p_memsz != 0)?;
        // SAFETY: the module is loaded. The call allocates its block if need be.
        let start = unsafe { __tls_get_addr(&[self.tls_module, 0]) };
        Some(Region::from(start..start + header.p_memsz as usize))
    }

    pub fn thread_data_bytes(&self) -> usize {
        self.segments(libc::PT_TLS).map(|header| (header.p_memsz + header.p_align) as usize).sum()
    }

    /// Gives the calling thread's copy its first contents again.
    pub fn reset_thread_data(&self) {
        let (Some(header), Some(Region { range, .. })) =
            (self.segments(libc::PT_TLS).next(), self.thread_data())
        else {
            return;
        };
        // SAFETY: the block is that long, and the object's image of it is no longer.
        unsafe {
            (range.start as *mut u8).write_bytes(0, range.len());
            (range.start as *mut u8)
                .copy_from(self.range_of(header).start as *const u8, header.p_filesz as usize);
        }
    }

    /// Whether `dlclose` leaves it as it is.
    pub fn stays_loaded(&self) -> bool {
        const DF_1_NODELETE: usize = 8;
        const STB_GNU_UNIQUE: u8 = 10;
        self.value(elf::DT_FLAGS_1).is_some_and(|flags| flags & DF_1_NODELETE != 0)
            || self.relocations().any(|relocation| self.symbol(relocation).st_info >> 4 == STB_GNU_UNIQUE)
    }

    fn code(&self) -> impl Iterator<Item = Range<usize>> {
        self.segments(libc::PT_LOAD)
            .filter(|segment| segment.p_flags & libc::PF_X != 0)
            .map(|segment| self.range_of(segment))
    }

    /// Some address in it.
    pub fn code_address(&self) -> usize {
        self.code().next().map_or(0, |code| code.start)
    }

    /// Each address in its code that has these bytes.
    pub fn find_in_code(&self, bytes: &[u8]) -> Vec<usize> {
        let search = |code: Range<usize>| {
            // SAFETY: see the module's comment.
            let all = unsafe { std::slice::from_raw_parts(code.start as *const u8, code.len()) };
            memchr::memmem::find_iter(all, bytes).map(move |offset| code.start + offset)
        };
        self.code().flat_map(search).collect()
    }

    /// # Safety
    /// The code at `address`, which is this object's, still does its job with these bytes.
    pub unsafe fn patch_code(&self, address: usize, bytes: &[u8]) {
        let (first, executable) = (system::page_start(address), libc::PROT_READ | libc::PROT_EXEC);
        // SAFETY: as the caller promised.
        unsafe {
            let protect = |protection| {
                system::checked(libc::mprotect(first as _, address + bytes.len() - first, protection))
            };
            if let Err(error) = protect(executable | libc::PROT_WRITE) {
                system::die(format_args!("cannot redirect the waits of {}: {error}", self.path.display()));
            }
            (address as *mut u8).copy_from(bytes.as_ptr(), bytes.len());
            let _ = protect(executable);
        }
    }

    /// Keeps the dynamic linker from running the constructors and destructors, and returns them.
    pub fn take_constructors(&self) -> (&'static [Constructor], &'static [Destructor]) {
        let constructors = self.table(elf::DT_INIT_ARRAY, elf::DT_INIT_ARRAYSZ);
        let destructors = self.table(elf::DT_FINI_ARRAY, elf::DT_FINI_ARRAYSZ);
        let sizes = [elf::DT_INIT_ARRAYSZ, elf::DT_FINI_ARRAYSZ].map(|tag| tag.0);
        // SAFETY: see the module's comment.
        for entry in self.dynamic().filter(|&entry| sizes.contains(unsafe { &(*entry).tag })) {
            // SAFETY: the word is a table's size, which the dynamic linker reads only later.
            unsafe { self.overwrite(&raw mut (*entry).value, 0) };
        }
        (constructors, destructors)
    }

    /// Sends the object's calls of the function `name` to `address`.
    ///
    /// # Safety
    /// The code at `address` can stand for that function.
    pub unsafe fn rebind(&self, name: &CStr, address: usize) {
        let kinds = [elf::R_X86_64_JUMP_SLOT, elf::R_X86_64_GLOB_DAT].map(|kind| kind.0);
        let slots = self.relocations().filter(|slot| kinds.contains(&slot.kind));
        for slot in slots.filter(|slot| self.string(self.symbol(slot).st_name as usize) == name) {
            // SAFETY: the slot holds only that function's address.
            unsafe { self.overwrite((self.bias + slot.offset) as *mut usize, address) };
        }
    }

    /// Sends its uses of each function that another object defines to wherever `choose` says.
    ///
    /// # Safety
    /// The code at each address chosen can stand for that function.
    pub unsafe fn rebind_imports(&self, choose: impl Fn(&'static CStr) -> Option<usize>) {
        let kinds = [elf::R_X86_64_JUMP_SLOT, elf::R_X86_64_GLOB_DAT, elf::R_X86_64_64].map(|kind| kind.0);
        for slot in self.relocations().filter(|slot| kinds.contains(&slot.kind) && slot.addend == 0) {
            let symbol = self.symbol(slot);
            if let Some(address) =
                (symbol.st_shndx == 0).then(|| choose(self.string(symbol.st_name as usize))).flatten()
            {
                // SAFETY: the slot holds only that function's address.
                unsafe { self.overwrite((self.bias + slot.offset) as *mut usize, address) };
            }
        }
    }

    /// # Safety
    /// `word` is in one of the linker's tables in this object, and `value` is fit for it.
    unsafe fn overwrite(&self, word: *mut usize, value: usize) {
        let page = system::page_start(word as usize);
        let sealed = self.segments(libc::PT_GNU_RELRO).map(|header| self.range_of(header));
        let sealed = sealed
            .into_iter()
            .any(|range| (system::page_start(range.start)..system::page_start(range.end)).contains(&page));
        // SAFETY: as the caller promised.
        unsafe {
            if let Err(error) = system::checked(libc::mprotect(page as _, system::PAGE, system::READ_WRITE)) {
                system::die(format_args!(
                    "cannot change the linker's tables in {}: {error}",
                    self.path.display()
                ));
            }
            word.write(value);
            if sealed {
                libc::mprotect(page as _, system::PAGE, libc::PROT_READ);
            }
        }
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = &'static Elf64_Phdr> + use<> {
        self.headers.iter().filter(move |header| header.p_type == kind)
    }

    fn range_of(&self, header: &Elf64_Phdr) -> Range<usize> {
        let start = self.bias.wrapping_add(header.p_vaddr as usize);
        start..start + header.p_memsz as usize
    }

    fn dynamic(&self) -> impl Iterator<Item = *mut Dynamic> {
        let entries = self.segments(libc::PT_DYNAMIC).flat_map(|header| self.range_of(header).step_by(16));
        // SAFETY: see the module's comment.
        entries.map(|address| address as *mut Dynamic).take_while(|&entry| unsafe { (*entry).tag != 0 })
    }

    fn values(&self, tag: elf::DynamicTag) -> impl Iterator<Item = usize> {
        let tag = tag.0;
        // SAFETY: see the module's comment.
        self.dynamic()
            .map(|entry| unsafe { entry.read() })
            .filter(move |entry| entry.tag == tag)
            .map(|entry| entry.value)
    }

    fn value(&self, tag: elf::DynamicTag) -> Option<usize> {
        self.values(tag).next()
    }

    /// The dynamic linker has added the bias to some entries and not to others.
    fn address(&self, tag: elf::DynamicTag) -> Option<usize> {
        self.value(tag).map(|value| if self.contains(value) { value } else { self.bias.wrapping_add(value) })
    }

    fn table<T>(&self, start: elf::DynamicTag, size: elf::DynamicTag) -> &'static [T] {
        match (self.address(start), self.value(size)) {
            // SAFETY: see the module's comment.
            (Some(start), Some(size @ 1..)) => unsafe {
                std::slice::from_raw_parts(start as *const T, size / size_of::<T>())
            },
            _ => &[],
        }
    }

    fn relocations(&self) -> impl Iterator<Item = &'static Relocation> + use<> {
        self.table(elf::DT_RELA, elf::DT_RELASZ).iter().chain(self.table(elf::DT_JMPREL, elf::DT_PLTRELSZ))
    }

    fn symbol(&self, relocation: &Relocation) -> &'static Elf64_Sym {
        let table = self.address(elf::DT_SYMTAB).expect("a dynamic object has symbols") as *const Elf64_Sym;
        // SAFETY: see the module's comment.
        unsafe { &*table.add(relocation.symbol as usize) }
    }

    fn string(&self, offset: usize) -> &'static CStr {
        let table = self.address(elf::DT_STRTAB).expect("a dynamic object has strings");
        // SAFETY: see the module's comment.
        unsafe { CStr::from_ptr((table + offset) as *const c_char) }
    }
}
