//! The Rust that `capi` includes: the ABI's numbers, and the code that takes each row to its function.

use crate::{Abi, Constant, Function, Intent, Parameter, Returns, constant_groups, functions, handle_kinds};

pub fn abi_rs() -> String {
    let kinds: Vec<_> = handle_kinds().map(|kind| kind.converter()).collect();
    let mut text = format!("handle_kinds!({});\n", kinds.join(" "));
    let mut objects = String::new();
    for group in constant_groups() {
        for constant in &group.constants {
            let values =
                Abi::ALL.map(|abi| constant.value(abi).map_or("ABSENT".into(), |value| value.to_string()));
            text +=
                &format!("pub const {}: Constant = Constant(&[{}]);\n", constant.name(), values.join(", "));
            if let Some(object) = constant.open_mpi_object {
                let (kind, number) = (group.kind.converter(), &values[Abi::OpenMpi as usize]);
                objects += &format!("    (HandleKind::{kind}, {number}, c\"{object}\"),\n");
            }
        }
        if let Some((name, variants)) = group.rust_enum() {
            text += &format!("numbered!({name}:{});\n", variants.iter().map(numbering).collect::<String>());
        }
    }
    text + &format!("pub const OPEN_MPI_OBJECTS: &[(HandleKind, u8, &CStr)] = &[\n{objects}];\n")
}

/// `Variant = CONSTANT [Abi value, ...],`
fn numbering((variant, constant): &(String, &Constant)) -> String {
    let value = |&abi: &Abi| Some(format!("{abi:?} {}", constant.value(abi)?));
    let values: Vec<_> = Abi::ALL.iter().filter_map(value).collect();
    format!(" {variant} = {} [{}],", constant.name(), values.join(", "))
}

pub fn entries_rs() -> String {
    let mut code = String::new();
    let mut rows = String::new();
    for (id, function) in functions().iter().enumerate() {
        let called = function.is_supported() && !function.has("handle-conversion");
        if called {
            code += &handler(function);
        }
        if function.has_own_entry() {
            let [for_mpich, for_any] = function.own_entries();
            code += &own_entry(id, function, &for_mpich, None);
            code += &own_entry(id, function, &for_any, Some(function.is_replayed()));
        }
        if let Some(name) = function.fortran_entry() {
            code += &fortran_entry(id, function, &name);
        }
        rows += &row(id, function, called);
    }
    format!("{code}\npub static ROWS: [Row; {}] = [\n{rows}];\n", functions().len())
}

impl Function {
    pub(crate) fn has_own_entry(&self) -> bool {
        self.has("hot") && self.is_supported()
    }

    /// The entry with MPICH's numbers compiled in, and the one that looks up those of the program's ABI.
    pub(crate) fn own_entries(&self) -> [String; 2] {
        ["entry", "entry_any_abi"].map(|entry| format!("throng_{entry}_{}", self.stem.to_lowercase()))
    }

    /// The same for `mpif.h` and the `mpi` module, with MPICH's numbers. Only messages are frequent enough.
    pub(crate) fn fortran_entry(&self) -> Option<String> {
        let is_wanted = self.has_own_entry() && matches!(self.area, "point_to_point" | "requests");
        is_wanted.then(|| format!("throng_entry_fortran_{}", self.stem.to_lowercase()))
    }

    fn recording_path(&self) -> String {
        format!("recorded::{}", self.stem.to_lowercase())
    }

    fn position(&self, wanted: impl Fn(&Parameter) -> bool) -> Option<usize> {
        self.parameters.iter().position(wanted)
    }

    /// Says, as a `Target`, which argument's error handler hears of a failure.
    fn target(&self) -> String {
        let object = |p: &Parameter| {
            matches!(p.kind.name, "comm" | "win" | "file" | "session") && p.intent != Intent::Out && !p.array
        };
        let has_file = self.position(|p| object(p) && p.kind.name == "file").is_some();
        match self.position(object) {
            _ if self.area == "io" && !has_file => "Target::NoFile".into(),
            Some(index) => {
                let parameter = &self.parameters[index];
                let (object, behind_pointer) = (parameter.kind.converter(), parameter.is_view());
                format!(
                    "Target::Argument {{ object: Object::{object}, index: {index}, behind_pointer: {behind_pointer} }}"
                )
            }
            None => "Target::None".into(),
        }
    }

    /// The choice buffers, each with the count and the datatype that describe it.
    fn buffers(&self) -> String {
        let buffers =
            self.parameters.iter().enumerate().filter(|(_, p)| matches!(p.kind.name, "buffer" | "attached"));
        // A collective's count may be that of one block among several, or serve two buffers.
        let several = matches!(self.area, "collectives" | "neighbours") && buffers.clone().count() > 1;
        let describe = |(index, buffer): (usize, &Parameter)| {
            let kind = |offset| self.parameters.get(index + offset).map(|p: &Parameter| p.kind.name);
            let described = !several && kind(1) == Some("count") && kind(2) == Some("datatype");
            let (written, pair) = (buffer.intent != Intent::In, described.then_some((index + 1, index + 2)));
            format!("Choice {{ index: {index}, written: {written}, count_and_datatype: {pair:?} }},")
        };
        buffers.map(describe).collect()
    }
}

fn row(id: usize, function: &'static Function, called: bool) -> String {
    let name = function.name();
    let needs_init = called && !function.has("anytime");
    let handler =
        if called { format!("call_{}", function.stem.to_lowercase()) } else { "unsupported".into() };
    let returns = match function.returns {
        Returns::Value(_) => "Value",
        _ if function.has_ierror() => "Error",
        _ => "ErrorInC",
    };
    let call = |suffix| format!("Call {{ id: {id}, name: \"{name}{suffix}\", needs_init: {needs_init} }}");
    let is_constructor = function.has("large") && function.position(|p| p.name == "newtype").is_some();
    let (call, large_call) =
        (call(""), if is_constructor { format!("Some({})", call("_c")) } else { "None".into() });
    format!(
        "    Row {{ call: {call}, large_call: {large_call}, handler: {handler}, target: {}, \
         returns: Returns::{returns}, parameters: {}, outlives_call: {}, request: {:?}, buffers: &[{}], is_replayed: {} }},\n",
        function.target(),
        function.parameters.len(),
        function.has("async"),
        function.position(|p| p.kind.name == "request" && p.intent == Intent::Out),
        function.buffers(),
        function.is_replayed(),
    )
}

/// Serves every language and width, reading the arguments where the trampoline left them.
fn handler(function: &'static Function) -> String {
    let name = function.stem.to_lowercase();
    let body = match function.tool_error() {
        Some(error) => format!("a.give(api::t_fail(cx, ToolError::{error}))"),
        None => converted_call(function),
    };
    let a = if body.contains("a.") { "a" } else { "_" };
    format!("unsafe fn call_{name}(cx: &mut Cx, {a}: Arguments) -> MpiResult<()> {{ {body} }}\n")
}

fn converted_call(function: &'static Function) -> String {
    let mut length_at = function.parameters.len() + usize::from(function.has_ierror());
    let mut arguments = String::new();
    for (index, parameter) in function.parameters.iter().enumerate() {
        let converter = parameter.kind.converter();
        arguments += &if parameter.kind.is_string() {
            length_at += 1;
            format!(", a.text::<{converter}>({index}, {})", length_at - 1)
        } else if parameter.is_view() {
            format!(", a.view::<{converter}>({index})")
        } else {
            format!(", a.value::<{converter}>({index})?")
        };
    }
    let mut path = function.rust_path();
    if function.is_replayed() {
        path = format!("(if abi::is_recording() {{ {} }} else {{ {path} }})", function.recording_path());
    }
    let call = format!("{path}(cx{arguments})");
    if let Returns::Value(_) = function.returns { format!("a.give({call})") } else { call }
}

/// The pieces of an entry that takes its arguments as words, and converts them in a `dialect` that it declares.
#[derive(Default)]
struct Signature {
    parameters: String,
    arguments: String,
    words: String,
}

fn signature(function: &Function) -> Signature {
    let mut signature = Signature::default();
    for (index, parameter) in function.parameters.iter().enumerate() {
        let converter = parameter.kind.converter();
        if parameter.kind.name == "double" {
            signature.parameters += &format!("a{index}: f64, ");
            signature.arguments += &format!(", a{index}");
            signature.words += "0, ";
            continue;
        }
        signature.parameters += &format!("a{index}: usize, ");
        signature.words += &format!("a{index}, ");
        signature.arguments += &if parameter.is_view() {
            format!(", <{converter}>::view(a{index}, dialect)")
        } else {
            format!(", <{converter}>::value(a{index}, dialect)?")
        };
    }
    signature
}

fn fortran_entry(id: usize, function: &Function, name: &str) -> String {
    let Signature { parameters, arguments, words } = signature(function);
    format!(
        "#[unsafe(no_mangle)]\nunsafe extern \"C\" fn {name}({parameters}ierror: *mut i32, site: f64) {{\n    \
         let dialect = Dialect {{ language: Language::Fortran, ..Dialect::c(Abi::Mpich) }};\n    \
         let target = {}.among(dialect, &[{words}]);\n    \
         let code = enter_for_code(&ROWS[{id}].call, site.to_bits() as usize, dialect, target, \
         #[inline(always)] move |cx| {}(cx{arguments}));\n    \
         if let Some(ierror) = ierror.as_mut() {{ *ierror = code }}\n}}\n",
        function.target(),
        function.rust_path(),
    )
}

/// A C entry point with the dialect known, so that every conversion folds. Only the one for any ABI can record,
/// and is told whether the function `is_replayed`.
fn own_entry(id: usize, function: &Function, name: &str, is_replayed: Option<bool>) -> String {
    let (abi, site) = match is_replayed {
        None => ("Abi::Mpich", "return_address"),
        Some(_) => ("abi::current()", "site_of(return_address)"),
    };
    let Signature { parameters, arguments, words } = signature(function);
    let (result, enter) = match function.returns {
        Returns::Value(kind) => (kind.rust, "enter_for_value"),
        _ => ("i32", "enter_for_code"),
    };
    let mut call = format!("{}(cx{arguments})", function.rust_path());
    if let Some(is_replayed) = is_replayed {
        let recorded = match is_replayed {
            true => format!("{}(cx{arguments})", function.recording_path()),
            false => format!("recorded::unreplayed(cx, {id}, move |cx| {call})"),
        };
        call = format!("if abi::is_recording() {{ {recorded} }} else {{ {call} }}");
    }
    format!(
        "#[unsafe(no_mangle)]\nunsafe extern \"C\" fn {name}({parameters}site: f64) -> {result} {{\n    \
         let (dialect, return_address) = (Dialect::c({abi}), site.to_bits() as usize);\n    \
         let target = {}.among(dialect, &[{words}]);\n    \
         {enter}(&ROWS[{id}].call, {site}, dialect, target, #[inline(always)] move |cx| {call})\n}}\n",
        function.target(),
    )
}
