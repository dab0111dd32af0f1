//! `mpi.h` and `throng.h`.

use crate::{Abi, Function, Intent, Parameter, Returns, Width, constant_groups, functions};

pub fn mpi_h(abi: Abi) -> String {
    let types = match abi {
        Abi::Standard => include_str!("../../../include/standard_abi.h.in"),
        _ => include_str!("../../../include/mpich_abi.h.in"),
    };
    let all_prototypes = prototypes(true, "") + "\n/* The profiling interface. */\n" + &prototypes(true, "P");
    include_str!("../../../include/mpi.h.in")
        .replace("@ABI@", &abi.to_string())
        .replace("@TYPES@", types)
        .replace("@CONSTANTS@", &constants(abi))
        .replace("@PROTOTYPES@", &all_prototypes)
}

pub fn throng_h() -> String {
    include_str!("../../../include/throng.h.in").replace("@PROTOTYPES@", &prototypes(false, ""))
}

fn constants(abi: Abi) -> String {
    let mut text = String::new();
    for group in constant_groups().iter().filter(|group| group.in_c()) {
        for constant in group.declared(abi) {
            let (name, value) = (constant.name(), constant.literal(abi).unwrap_or_default());
            let c = group.kind.c(Width::Small);
            // Plain integers stay bare, so that `#if` can test them.
            text += &if !matches!(group.kind.name, "int" | "offset") {
                format!("#define {name} (({}){value})\n", c.replace("const? ", "").replace('@', ""))
            } else if value.starts_with('-') {
                format!("#define {name} ({value})\n")
            } else {
                format!("#define {name} {value}\n")
            };
        }
        text += "\n";
    }
    text
}

fn prototypes(standard: bool, prefix: &str) -> String {
    let chosen = functions().iter().filter(|function| function.in_c() && function.is_standard() == standard);
    chosen
        .flat_map(|function| function.widths().iter().map(|&width| prototype(function, prefix, width)))
        .collect()
}

fn prototype(function: &Function, prefix: &str, width: Width) -> String {
    let result = match function.returns {
        Returns::Error => "int",
        Returns::Nothing => "void",
        Returns::Value(kind) => kind.c(width),
    };
    let mut parameters: Vec<_> = function.parameters.iter().map(|p| declarator(p, width)).collect();
    if function.has("variadic") {
        parameters.push("...".into());
    }
    let list = if parameters.is_empty() { "void".into() } else { parameters.join(", ") };
    format!("{result} {prefix}{}({list});\n", function.c_name(width))
}

pub(crate) fn declarator(parameter: &Parameter, width: Width) -> String {
    let (name, c) = (parameter.name, parameter.kind.c(width));
    let constant = if parameter.intent == Intent::In { "const " } else { "" };
    if c.contains('@') {
        c.replace("const? ", constant).replace('@', name)
    } else if parameter.array {
        format!("{constant}{c} {name}[]")
    } else if parameter.intent != Intent::In || parameter.kind.is_procedure() {
        format!("{c} *{name}")
    } else {
        format!("{c} {name}")
    }
}
