//! The Rust that `crates/mpi` includes: for each replayed function, one that records it and one that replays it.

use super::{Completion, Done, Length, Role, Treatment, When, assigned};
use crate::{Function, Parameter, functions};

fn for_each(item: impl Fn(usize, &'static Function) -> String) -> String {
    functions().iter().enumerate().map(|(id, function)| item(id, function)).collect()
}

/// Each has the signature of the function in `api`, which it calls.
pub fn recorded_rs() -> String {
    for_each(|id, function| {
        let (before, words) = match function.treatment() {
            Treatment::Replayed(roles) => noting_arguments(function, &roles),
            Treatment::Completion(completion) => noting_completion(function, &completion),
            Treatment::Local | Treatment::Fixed => return String::new(),
        };
        let note = if words.is_empty() { "_" } else { "note" };
        let parameters: String =
            function.parameters.iter().map(|p| format!(", {}: {}", p.name, p.rust_type())).collect();
        format!(
            "#[inline(never)]\npub fn {}(cx: &mut Cx{parameters}) -> MpiResult<()> {{\n    let call = cx.open_call(&CALLS[{id}].call);\n    \
             {before}\n    let result = {};\n    cx.close_replayed(call, &result, |{note}| {{ {words} Ok(()) }});\n    result\n}}\n",
            function.stem.to_lowercase(),
            call(function),
        )
    })
}

fn call(function: &Function) -> String {
    let arguments: String = function.parameters.iter().map(|p| format!(", {}", p.name)).collect();
    format!("{}(cx{arguments})", function.rust_path())
}

/// A status that the program ignores may hold a wildcard's match.
fn own_statuses(status: &Parameter, count: &str) -> String {
    let name = status.name;
    format!("let spare = Lent::statuses({name}, {count}); let {name} = unsafe {{ spare.unless({name}) }};")
}

fn noting_completion(function: &Function, completion: &Completion) -> (String, String) {
    let Completion { requests, count, done, polls, keeps } = completion;
    let (count, status) = (count.unwrap_or("1"), function.status().expect("a completion has a status"));
    let given = match requests.is_view() {
        true => format!("snapshot({}, {count})", requests.name),
        false => format!("[{}]", requests.name),
    };
    let before = format!("let given = {given}; {}", own_statuses(status, count));
    let done = match done {
        Done::All => "Done::All",
        Done::AtIndex => "Done::AtIndex(index)",
        Done::AtIndices => "Done::AtIndices(outcount, array_of_indices)",
    };
    let flag = if function.parameter("flag").is_some() { "flag.get()?" } else { "true" };
    let polls = if *polls { "note.polls();" } else { "" };
    (before, format!("{polls} note.completed(&given, {flag}, {done}, {}, {keeps})?;", status.name))
}

fn condition(when: When) -> String {
    match when {
        When::Always => "true".into(),
        When::AtRoot => "note.is_root(comm, root)?".into(),
        When::AtLeaf(buffer) => format!("{buffer} != Address::IN_PLACE && matches!(root, Peer::Rank(_))"),
        When::NotInPlace(buffer) => format!("{buffer} != Address::IN_PLACE"),
        When::NotStandingBy => "root != Peer::Null".into(),
    }
}

fn length(length: Length) -> String {
    match length {
        Length::Given(name) => format!("{name} as usize"),
        Length::Peers => "note.peers(comm)?".into(),
        Length::Members => "note.members(comm)?".into(),
        Length::Sources => "note.degrees(comm)?.0".into(),
        Length::Destinations => "note.degrees(comm)?.1".into(),
        Length::Axes => "note.degrees(comm)?.0 / 2".into(),
        Length::Last(array, n) => format!("{array}.to_vec({n} as usize)?.pop().unwrap_or(0) as usize"),
        Length::Sum(array, n) => format!("{array}.to_vec({n} as usize)?.iter().sum::<i32>() as usize"),
    }
}

fn noting_arguments(function: &Function, roles: &[Role]) -> (String, String) {
    let (mut before, mut words) = (String::new(), String::new());
    if let Some(status) = function.status() {
        before += &own_statuses(status, "1");
    }
    if function.parameter("flag").is_some() {
        words += "note.polls(); if !flag.get()? { note.found_nothing(); return Ok(()); }";
    }
    if function.races() {
        words += "note.races();";
    }
    if function.area == "one_sided" && function.parameter("target_rank").is_some() {
        words += "note.accesses_window();";
    }
    for (parameter, role) in function.parameters.iter().zip(roles) {
        let name = parameter.name;
        if matches!(role, Role::Frees) {
            before += &format!("let freed = {name}.get().unwrap_or_default();");
        }
        words += &match *role {
            Role::Supplied(_) | Role::Discarded(_) => continue,
            Role::InPlace(_) => format!("note.number({name} == Address::IN_PLACE);"),
            Role::Bytes { datatype, when: When::Always } => format!("note.bytes({name}, {datatype})?;"),
            Role::Bytes { datatype, when } => {
                format!(
                    "let count = if {} {{ {name} }} else {{ 0 }}; note.bytes(count, {datatype})?;",
                    condition(when)
                )
            }
            Role::BytesEach { datatype, length: peers, when } => {
                let of = if datatype.array {
                    format!("|at| {}.at(at)", datatype.name)
                } else {
                    format!("|_| Ok({})", datatype.name)
                };
                let peers = match when {
                    When::Always => length(peers),
                    _ => format!("if {} {{ {} }} else {{ 0 }}", condition(when), length(peers)),
                };
                format!("let length = {peers}; note.bytes_each({name}, length, {of})?;")
            }
            Role::ElementSize => format!("note.bytes(1, {name})?;"),
            Role::OnlyFetches => format!("note.number({name} == OpId::Builtin(BuiltinOp::NoOp));"),
            Role::Number => format!("note.number({name});"),
            Role::Numbers(items) => {
                format!("let items = {}; note.numbers({name}.to_vec(items)?);", length(items))
            }
            Role::Source if function.status().is_some() => format!("note.source({name}, status)?;"),
            Role::Source => format!("note.open_source({name});"),
            Role::Colour => "note.colour(newcomm.get()?)?;".into(),
            Role::Members => format!("note.group({name})?;"),
            Role::Uses if parameter.is_view() => format!("note.word(Word::Uses({name}.get()?.key()));"),
            Role::Uses => format!("note.word(Word::Uses({name}.key()));"),
            Role::UsesEach(items) => format!("note.uses_each(&{name}.to_vec({})?);", length(items)),
            Role::MayUse => format!("note.word(Word::MayUse({name}.key()));"),
            Role::Makes if function.makes_persistent_request() => {
                format!("note.word(Word::MakesPersistent({name}.get()?.key()));")
            }
            Role::Makes => format!("note.word(Word::Makes({name}.get()?.key()));"),
            Role::Frees => "note.word(Word::Frees(freed.key()));".into(),
            Role::Cancels => format!("note.word(Word::Cancels({name}.get()?.key()));"),
        };
    }
    (before, words)
}

/// A function for each replayed row, and `CALLS`, which has every row.
pub fn replayed_rs() -> String {
    let twin =
        |function: &'static Function| assigned("as", function.stem).unwrap_or(function.stem).to_lowercase();
    let code = for_each(|_, function| match function.treatment() {
        Treatment::Replayed(roles) if twin(function) == function.stem.to_lowercase() => {
            replaying(function, &roles)
        }
        _ => String::new(),
    });
    let rows = for_each(|id, function| {
        let replay = match function.treatment() {
            Treatment::Replayed(_) => format!("Some({})", twin(function)),
            Treatment::Completion(Completion { keeps: true, .. }) => "Some(await_requests)".into(),
            Treatment::Completion(_) => "Some(complete_requests)".into(),
            Treatment::Local if !function.is_standard() => "Some(model_computation)".into(),
            Treatment::Local | Treatment::Fixed => "None".into(),
        };
        let (name, is_local) = (function.name(), matches!(function.treatment(), Treatment::Local));
        format!(
            "    Row {{ call: Call {{ id: {id}, name: {name:?}, needs_init: false }}, is_local: {is_local}, replay: {replay} }},\n"
        )
    });
    format!("{code}\npub static CALLS: [Row; {}] = [\n{rows}];\n", functions().len())
}

fn replaying(function: &Function, roles: &[Role]) -> String {
    let (mut reading, mut supplying, mut after) = (String::new(), String::new(), String::new());
    for (parameter, role) in function.parameters.iter().zip(roles) {
        let (name, kind) = (parameter.name, parameter.kind.rust);
        let lent = |value: &str| {
            format!(
                "let {name}_held = Lent::<{kind}>::new({value}); let {name} = unsafe {{ {name}_held.ptr() }};"
            )
        };
        reading += &match *role {
            Role::Supplied(value) => {
                supplying += &format!("let {name} = {value};");
                continue;
            }
            Role::Discarded(value) => lent(&format!("[{value}]")),
            Role::InPlace(other) => {
                format!("let {name} = if script.number()? {{ Address::IN_PLACE }} else {{ {other} }};")
            }
            Role::Bytes { .. } | Role::Number | Role::Source | Role::Colour => {
                format!("let {name} = script.number()?;")
            }
            Role::BytesEach { .. } | Role::Numbers(_) => lent(&format!("script.numbers::<{kind}>()?")),
            Role::ElementSize => format!("let {name} = element_of_size(script.number()?);"),
            Role::OnlyFetches => {
                format!(
                    "let {name} = OpId::Builtin(if script.number()? {{ BuiltinOp::NoOp }} else {{ BuiltinOp::Replace }});"
                )
            }
            Role::Members => {
                after += &format!("cx.objects.free_group({name})?;");
                format!("let {name} = script.group(cx)?;")
            }
            Role::UsesEach(_) => lent("script.requests()?"),
            // A request that was cancelled in the recorded run was never made.
            Role::Frees | Role::Cancels if kind == "RequestId" => {
                format!(
                    "let {name} = script.handle::<{kind}>()?; if {name} == RequestId::Null {{ return Ok(()); }} {}",
                    lent(&format!("[{name}]"))
                )
            }
            Role::Uses | Role::MayUse | Role::Frees | Role::Cancels if parameter.is_view() => {
                lent(&format!("[script.handle::<{kind}>()?]"))
            }
            Role::Uses | Role::MayUse | Role::Frees | Role::Cancels => {
                format!("let {name} = script.handle()?;")
            }
            Role::Makes => {
                after += &format!("script.bind({name}_name, {name}.get()?);");
                format!(
                    "let Some({name}_name) = script.new_name()? else {{ return Ok(()) }}; {}",
                    lent(&format!("[{kind}::Null]"))
                )
            }
        };
    }
    let script = if reading.contains("script.") { "script" } else { "_" };
    format!(
        "fn {}(cx: &mut Cx, {script}: &mut Script) -> MpiResult<()> {{\n    {reading}\n    {supplying}\n    {}?;\n    {after} Ok(())\n}}\n",
        function.stem.to_lowercase(),
        call(function)
    )
}
