//! What an executable, a library, an object file or an archive defines and refers to.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result};
use object::elf::{DT_NEEDED, PT_INTERP};
use object::read::archive::ArchiveFile;
use object::read::elf::{Dyn, ElfFile64, ProgramHeader};
use object::{Endianness, Object, ObjectKind, ObjectSymbol};
use throng_api::Abi;

#[derive(Default)]
pub struct Symbols {
    pub defined: HashSet<String>,
    pub references: Vec<Reference>,
    pub needed: Vec<String>,
    pub is_executable: bool,
    /// Whether it is yet to be linked.
    pub is_object: bool,
}

pub struct Reference {
    pub name: String,
    /// The file loads without the symbol, and can test for it.
    pub is_weak: bool,
}

impl Symbols {
    pub fn read(path: &Path) -> Result<Symbols> {
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        Symbols::parse(&bytes).with_context(|| {
            format!("{} is not an executable, a shared library or an object file", path.display())
        })
    }

    pub fn parse(bytes: &[u8]) -> object::Result<Symbols> {
        let mut symbols = Symbols::default();
        match ArchiveFile::parse(bytes) {
            Ok(archive) => archive.members().try_for_each(|member| symbols.add(member?.data(bytes)?))?,
            Err(_) => symbols.add(bytes)?,
        }
        Ok(symbols)
    }

    fn add(&mut self, bytes: &[u8]) -> object::Result<()> {
        let file = ElfFile64::<Endianness>::parse(bytes)?;
        let (endian, sections) = (file.endian(), file.elf_section_table());
        self.is_object = file.kind() == ObjectKind::Relocatable;
        self.is_executable =
            file.elf_program_headers().iter().any(|header| header.p_type(endian) == PT_INTERP);
        for symbol in if self.is_object { file.symbols() } else { file.dynamic_symbols() } {
            let name = String::from_utf8_lossy(symbol.name_bytes()?).into_owned();
            if symbol.is_undefined() {
                self.references.push(Reference { name, is_weak: symbol.is_weak() });
            } else {
                self.defined.insert(name);
            }
        }
        if let Some((entries, strings)) = sections.dynamic(endian, bytes)? {
            let strings = sections.strings(endian, bytes, strings)?;
            for entry in entries.iter().filter(|entry| entry.d_tag(endian) == DT_NEEDED) {
                self.needed.push(String::from_utf8_lossy(entry.string(endian, strings)?).into_owned());
            }
        }
        Ok(())
    }

    pub fn refers_to(&self, is_wanted: impl Fn(&str) -> bool) -> bool {
        self.references.iter().any(|reference| is_wanted(&reference.name))
    }

    /// An object file says nothing of its ABI unless that is Open MPI's.
    pub fn abi(&self) -> Option<Abi> {
        // Common blocks, and an executable's copies of a library's objects, count as defined.
        let copies = self.defined.iter().filter(|name| Abi::of_symbol(name).is_some());
        let names = self.references.iter().map(|reference| &reference.name).chain(copies);
        Abi::of_file(self.needed.iter().map(String::as_str), names.map(String::as_str))
    }
}
