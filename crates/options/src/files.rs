//! The files that a run's options name.

use std::io;
use std::path::Path;

use throng_base::files::Uses;
use throng_report::ReportOptions;

use crate::RunOptions;

impl RunOptions {
    /// Refuses a run of this program and its arguments if an output cannot be written or would replace another file.
    pub fn check_files(&self, line: impl IntoIterator<Item = impl AsRef<Path>>) -> io::Result<()> {
        let uses = self.files(Uses::default().runs(line));
        let folder = self.process.output_dir.as_deref().and_then(|folder| folder.canonicalize().ok());
        for (name, path) in uses.all() {
            if folder.as_deref().is_some_and(|folder| is_output_of_a_rank(path, folder)) {
                let path = path.display();
                return Err(io::Error::other(format!("`output-dir` would replace {path}, which is {name}")));
            }
        }
        uses.check()
    }

    pub fn files(&self, others: Uses) -> Uses {
        let ReportOptions { report, trace, record, .. } = &self.report;
        let machine = self.machine.description().ok();
        others
            .reads(
                "the placement",
                machine.as_ref().and_then(|it| it.placement_file()).filter(|it| it.exists()),
            )
            .reads("`machine`", self.machine.machine.iter().filter(|it| it.exists()))
            .writes("`report`", report)
            .writes("`trace`", trace)
            .writes("`record`", record)
    }
}

fn is_output_of_a_rank(path: &Path, folder: &Path) -> bool {
    let name = path.file_name().and_then(|name| name.to_str()?.strip_prefix("rank-")?.split_once('.'));
    let parent = std::path::absolute(path).ok().and_then(|path| path.parent()?.canonicalize().ok());
    name.is_some_and(|(rank, ending)| rank.parse::<u32>().is_ok() && ["out", "err"].contains(&ending))
        && parent.is_some_and(|parent| parent == folder)
}
