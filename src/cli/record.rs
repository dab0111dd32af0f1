//! `throng record`: runs a program under its own MPI, with a library in front that logs each call.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use throng_api::Abi;
use throng_base::exit;
use throng_base::files::Uses;
use throng_recording::native;
use throng_report::Ending;
use throng_report::table::seconds;
use throng_sweep::Interruptions;

use super::launch::{OPEN_MPI_DEFAULTS, is_stand_in};
use super::run::binary::{self, Kind};
use super::run::part::locate;
use super::store;
use super::symbols::Symbols;

const LIBRARY: &str = "librecorder.so";

const EXAMPLES: &str = "\
Every rank must be able to write to the folder of the recording.

Examples:
  throng record -n 2 -o app.rec ./app input.dat             under the mpirun of the program's MPI
  throng record -n 4096 --launcher srun -o app.rec ./app    on a cluster
  throng replay app.rec --machine cluster.toml              later, anywhere";

/// Record a real run under the native MPI, for `throng replay`
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A program that was built for the native MPI, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    line: Vec<OsString>,

    /// Real ranks [default: as many as the launcher starts]
    #[arg(short = 'n', long, value_name = "N", value_parser = throng_base::units::parse_positive)]
    np: Option<u32>,

    /// The recording to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// What starts the ranks, with any options of its own; `-n N` is added [default: the program's mpirun]
    #[arg(long, value_name = "COMMAND", env = "THRONG_LAUNCHER", hide_env = true)]
    launcher: Option<String>,

    /// The C compiler of the program's MPI, which builds the recording library [default: the program's mpicc]
    #[arg(long, value_name = "COMMAND")]
    mpicc: Option<String>,
}

/// The user's command, or else the tool of that name. Debian installs each MPI's under a name of its own.
fn tool(given: Option<&str>, name: &str, option: &str, abi: Option<Abi>) -> Result<Command> {
    let mut words = given.into_iter().flat_map(str::split_whitespace);
    let own = abi.map(|abi| format!("{name}.{}", if abi == Abi::OpenMpi { "openmpi" } else { "mpich" }));
    let names: Vec<String> = own.into_iter().chain([name.to_owned()]).collect();
    let path = env::var_os("PATH").unwrap_or_default();
    let mut found =
        env::split_paths(&path).flat_map(|folder| names.iter().map(move |name| folder.join(name)));
    let program =
        words.next().map(PathBuf::from).or_else(|| found.find(|path| path.is_file() && !is_stand_in(path)));
    let mut command = Command::new(
        program.with_context(|| format!("no native {name} is on PATH; name one with {option}"))?,
    );
    command.args(words);
    Ok(command)
}

/// It takes seconds to build, so it is kept for each `mpi.h`.
fn library(compiler: impl Fn() -> Result<Command>, workshop: &Path) -> Result<PathBuf> {
    let (source, mut preprocessor) = (throng_api::recording::c::source(), compiler()?);
    let (name, command) = (preprocessor.get_program().display().to_string(), format!("{preprocessor:?}"));
    fs::write(workshop.join("header.c"), "#include <mpi.h>\n")?;
    preprocessor.args(["-E", "-P", "-dD"]).arg(workshop.join("header.c")).stderr(Stdio::inherit());
    let header = preprocessor.output().with_context(|| format!("cannot start {name}"))?;
    ensure!(
        header.status.success(),
        "{name} does not find mpi.h; name the compiler of the program's MPI with --mpicc"
    );
    let mut compiler = compiler()?;
    let folder = store::keep("recorder", (&source, command, header.stdout), |draft| {
        fs::write(draft.join("recorder.c"), &source)?;
        compiler
            .args(["-O1", "-shared", "-fPIC", "-o"])
            .args([LIBRARY, "recorder.c"].map(|file| draft.join(file)));
        let status = compiler.args(["-ldl", "-lpthread"]).stdout(io::stderr()).status()?;
        status.success().then_some(()).ok_or_else(|| io::Error::other(status.to_string()))
    });
    let failure =
        || format!("{name} could not build the recording library, which needs MPI 3 and a compiler like GCC");
    Ok(folder.with_context(failure)?.join(LIBRARY))
}

pub fn run(Arguments { line, np, output, launcher, mpicc }: Arguments) -> Result<i32> {
    let program = locate(&line[0])?;
    Uses::default().runs(&line).writes("--output", [&output]).check()?;
    ensure!(output.metadata().map_or(true, |found| found.is_file()), "--output needs a regular file");
    let symbols = Symbols::read(&program).unwrap_or_default();
    if symbols.needed.iter().any(|library| library.starts_with("libthrong")) {
        bail!(
            "{} was built for Throng: record it with `throng run --record FILE`, or build it with the native mpicc",
            program.display()
        );
    }
    ensure!(
        !matches!(binary::kind(&program, &[])?, Kind::Serial),
        "{} is not an MPI program, or has its MPI linked in statically",
        program.display()
    );
    let mut launcher = tool(launcher.as_deref(), "mpirun", "--launcher", symbols.abi())?;
    let compiler = || tool(mpicc.as_deref(), "mpicc", "--mpicc", symbols.abi());

    // Beside the recording, where other hosts can see it.
    let beside = std::path::absolute(&output)?.parent().map(Path::to_owned).unwrap_or_default();
    let workshop = tempfile::Builder::new().prefix(".throng-").tempdir_in(&beside);
    let workshop = workshop.with_context(|| format!("cannot write to {}", beside.display()))?;
    let (interruptions, logs) = (Interruptions::catch()?, workshop.path().join("logs"));
    fs::create_dir(&logs)?;
    fs::copy(library(compiler, workshop.path())?, workshop.path().join(LIBRARY))?;

    // Set by a shell on each rank's host, since launchers do not all pass the environment on. A name in LD_PRELOAD
    // cannot hold a space, and a folder in LD_LIBRARY_PATH can.
    let script = format!(
        "export LD_LIBRARY_PATH=\"$0${{LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}}\" LD_PRELOAD=\"{LIBRARY} $LD_PRELOAD\" {}=\"$0/logs\"; exec \"$@\"",
        native::FOLDER
    );
    launcher.envs(
        OPEN_MPI_DEFAULTS
            .into_iter()
            .filter(|(name, _)| name.contains("ROOT") && env::var_os(name).is_none()),
    );
    launcher.args(np.into_iter().flat_map(|ranks| ["-n".to_owned(), ranks.to_string()]));
    launcher.args(["/bin/sh", "-c", &script]).arg(workshop.path()).arg(&program).args(&line[1..]);
    let name = launcher.get_program().display().to_string();
    let status = interruptions.wait(launcher.spawn().with_context(|| format!("cannot start {name}"))?)?;

    let ending = if interruptions.has_come() { Ending::Interrupted } else { Ending::Failed };
    let command = line.iter().map(|word| word.to_string_lossy().into_owned()).collect();
    let (header, bytes) = native::merge(&logs, &output, command, ending)?;
    eprint!("{}", header.announcement(&output, bytes));
    match header.seconds {
        Some(time) => eprintln!(
            "throng: the run took {} from MPI_Init to MPI_Finalize, logging included",
            seconds(time)
        ),
        None => eprintln!("throng: not every rank reached MPI_Finalize, so the recording is partial"),
    }
    Ok(match status.code() {
        _ if interruptions.has_come() => exit::INTERRUPTED,
        Some(0) if header.seconds.is_none() => exit::FAILURE,
        code => code.unwrap_or(exit::FAILURE),
    })
}
