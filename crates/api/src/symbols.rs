//! The names under which each function is exported, and the few instructions behind each name.

use crate::{Abi, Function, Returns, Width, functions, handle_kinds};

/// How the caller passes arguments. The numbers are those of `capi`'s `Language`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C = 0,
    Fortran = 1,
    Fortran2008 = 2,
}

/// One way into a function.
pub struct Entry {
    pub row: usize,
    pub function: &'static Function,
    pub language: Language,
    pub width: Width,
    pub names: Vec<String>,
}

impl Function {
    /// The specific procedure of `mpi_f08`, as the standard names it.
    pub(crate) fn f08_name(&self, width: Width) -> String {
        self.c_name(width) + self.f08_suffix()
    }

    fn f08_suffix(&self) -> &'static str {
        if self.has_choice() { "_f08ts" } else { "_f08" }
    }

    fn has_choice(&self) -> bool {
        self.parameters.iter().any(|p| p.kind.fortran(Width::Small) == "choice")
    }

    fn is_persistent_collective(&self) -> bool {
        matches!(self.area, "collectives" | "neighbours") && self.stem.ends_with("_init")
    }

    /// Whether the `mpi` module also takes a `type(c_ptr)` for the address that it returns.
    pub(crate) fn has_cptr_twin(&self) -> bool {
        self.in_fortran() && self.parameters.iter().any(|p| p.kind.name == "pointer")
    }

    fn exported_names(&self, language: Language, width: Width) -> Vec<String> {
        let lower = self.generic_name().to_lowercase();
        let mut names = match language {
            Language::C => vec![self.c_name(width)],
            Language::Fortran if self.is_standard() => {
                ["_", "__", ""].map(|end| format!("{lower}{end}")).into()
            }
            Language::Fortran => vec![format!("{lower}_")],
            Language::Fortran2008 => vec![self.f08_name(width).to_lowercase() + "_"],
        };
        if language == Language::Fortran && self.has_cptr_twin() {
            names.push(format!("{lower}_cptr_"));
        }
        if language == Language::Fortran && self.in_f08() && self.has_choice() && self.is_standard() {
            // Open MPI's `mpi_f08` passes a buffer by its address, as the older bindings do.
            names.push(format!("{lower}_f08_"));
        }
        if !self.is_standard() {
            return names;
        }
        if width == Width::Small && self.is_persistent_collective() {
            // Open MPI 4 has them as extensions.
            let extension = |name: &String| {
                format!("{}{}{}", &name[..3], if language == Language::C { "X" } else { "x" }, &name[3..])
            };
            names.extend(names.clone().iter().map(extension));
        }
        let profiling = if language == Language::C { "P" } else { "p" };
        names.extend(names.clone().iter().map(|name| format!("{profiling}{name}")));
        if language == Language::Fortran2008 {
            // MPICH's own spellings, for what was compiled against its modules.
            let large = if width == Width::Large { "large_" } else { "" };
            let tail = format!("{}{}_{large}", &lower["mpi".len()..], self.f08_suffix());
            names.push(format!("pmpir{tail}"));
            names.extend((width == Width::Large).then(|| format!("mpi{tail}")));
        }
        names
    }
}

pub fn entries() -> Vec<Entry> {
    let mut entries = Vec::new();
    for (row, function) in functions().iter().enumerate() {
        for &width in function.widths() {
            let languages = [
                (Language::C, function.in_c()),
                (Language::Fortran, function.in_fortran() && width == Width::Small),
                (Language::Fortran2008, function.in_f08() && function.is_standard()),
            ];
            for (language, _) in languages.into_iter().filter(|&(_, present)| present) {
                entries.push(Entry {
                    row,
                    function,
                    language,
                    width,
                    names: function.exported_names(language, width),
                });
            }
        }
    }
    entries
}

impl Entry {
    fn instructions(&self) -> String {
        let function = self.function;
        if function.has("handle-conversion") {
            return handle_conversion(function);
        }
        if function.has_own_entry() && (self.language, self.width) == (Language::C, Width::Small) {
            // Stable Rust cannot read its return address, and every integer register may be taken.
            // `throng_loops` knows such a stub by this first instruction.
            let doubles = function.parameters.iter().filter(|p| p.kind.name == "double").count();
            let [for_mpich, for_any] = function.own_entries();
            return format!(
                ".hidden {for_mpich}, {for_any}\n movq xmm{doubles}, [rsp]\n {}\n je {for_mpich}\n jmp {for_any}",
                compare_abi(Abi::Mpich)
            );
        }
        let absent = match self.language {
            Language::C => 0,
            _ => function.parameters.iter().filter(|p| !p.kind.in_fortran()).count(),
        };
        let large = usize::from(self.width == Width::Large);
        let selector = self.row | (self.language as usize) << 16 | large << 20 | absent << 24;
        let dispatch = format!("mov eax, {selector:#x}\n jmp throng_trampoline");
        match function.fortran_entry().filter(|_| self.language == Language::Fortran) {
            Some(entry) => {
                format!(
                    ".hidden {entry}\n movq xmm0, [rsp]\n {}\n je {entry}\n {dispatch}",
                    compare_abi(Abi::Mpich)
                )
            }
            None => dispatch,
        }
    }
}

/// Compares the program's ABI, which is above all three if a call needs more than its numbers, with `abi`.
fn compare_abi(abi: Abi) -> String {
    format!(".hidden throng_abi\n cmp byte ptr [rip + throng_abi], {}", abi as u8)
}

/// Only Open MPI's handles are other than their integers.
fn handle_conversion(function: &Function) -> String {
    let (converter, kind) = match function.returns {
        Returns::Value(kind) if kind.is_handle() => ("throng_handle_from_integer", kind),
        _ => ("throng_handle_to_integer", function.parameters[0].kind),
    };
    let kind = handle_kinds().position(|other| other.name == kind.name).expect("the row converts a handle");
    let compare = compare_abi(Abi::OpenMpi);
    format!(".hidden {converter}\n mov esi, {kind}\n {compare}\n jae {converter}\n mov eax, edi\n ret")
}

/// A piece of code and its exported names.
pub struct Stub {
    pub names: Vec<String>,
    pub instructions: String,
}

pub fn stubs() -> Vec<Stub> {
    let of_rows =
        entries().into_iter().map(|entry| Stub { instructions: entry.instructions(), names: entry.names });
    // Programs ask these before they pass device memory, which Throng cannot reach.
    let gpu_queries = Stub {
        names: ["cuda", "hip", "rocm", "ze"].map(|gpu| format!("MPIX_Query_{gpu}_support")).into(),
        instructions: "xor eax, eax\n ret".into(),
    };
    of_rows.chain(crate::fortran::supplied::stubs()).chain([gpu_queries]).collect()
}

/// Assembly for a library that has the name of every call and nothing behind it. Programs for the standard ABI
/// are linked to it, so that they ask for `libmpi_abi` and not for Throng.
pub fn names_only() -> String {
    let names =
        entries().into_iter().filter(|entry| entry.language == Language::C).flat_map(|entry| entry.names);
    let stub = Stub { names: names.collect(), instructions: "ud2".into() };
    assembly(&[stub])
}

/// x86-64 assembly. Stubs are not Rust, so that thousands of names cost no compile time.
pub fn assembly(stubs: &[Stub]) -> String {
    let mut text = String::from(".intel_syntax noprefix\n.section .note.GNU-stack,\"\",@progbits\n.text\n");
    for Stub { names, instructions } in stubs {
        text += ".p2align 4\n";
        for name in names {
            text += &format!(".globl {name}\n.type {name}, @function\n{name}:\n");
        }
        text += &format!(" .cfi_startproc\n {instructions}\n .cfi_endproc\n");
        for name in names {
            text += &format!(".size {name}, . - {name}\n");
        }
    }
    text
}

/// The linker script that exports the stubs; rustc's own exports only Rust's symbols.
pub fn version_script(stubs: &[Stub]) -> String {
    let names: String =
        stubs.iter().flat_map(|stub| &stub.names).map(|name| format!("  {name};\n")).collect();
    format!("{{ global:\n{names}}};\n")
}
