//! The commands of every `compile_commands.json` of a run, and which of them may be run.

use std::path::Path;

use super::compile_commands::{self, Command};
use super::notes::{LeftOut, Notes};
use super::scan::{Entry, Found};
use super::{Job, Request, shown};

pub fn commands(found: &mut Found, request: &Request, notes: &mut Notes) -> Vec<Command> {
    let mut commands = Vec::new();
    for file in &found.databases {
        let database = match compile_commands::read(&file.path) {
            Ok(database) => database,
            Err(cause) => {
                found.rejected.push(Job::reject(Some(&file.path), None, format!("{cause:#}")));
                continue;
            }
        };
        found.rejected.extend(database.rejected);
        // In an image, their objects are matched as libraries are.
        if !found.images.iter().any(|image| image.named) || database.foreign_objects.len() < database.foreign.len() {
            database.foreign.iter().for_each(|source| notes.leave_out(LeftOut::NotC, source));
        }
        found.companions.libraries.extend(database.foreign_objects);
        for command in database.commands {
            // With `--cc`, only its macros and include paths are used.
            let refusal = if request.compilers.is_empty() { admit(file, &command, request, notes).err() } else { None };
            match refusal {
                Some(cause) => found.rejected.push(Job::reject(Some(&command.source), Some(&command.object), cause)),
                None => commands.push(command),
            }
        }
    }
    commands
}

/// Whoever names a database asks for its commands. One that was merely found may have come with someone else's tree.
fn admit(database: &Entry, command: &Command, request: &Request, notes: &mut Notes) -> Result<(), String> {
    let path = shown(&database.path);
    let program = command.program();
    if command.installed_program().is_none() {
        notes.remark(format!(
            "warning: {path} names `{program}`, which is not installed; the host's preprocessor stands in"
        ));
        return Ok(());
    }
    if database.named {
        return Ok(());
    }
    let is_allowed = request.allowed_programs.iter().any(|allowed| Path::new(program).ends_with(allowed));
    if let Some(stranger) = command.stranger().filter(|_| !is_allowed) {
        return Err(format!("{path} would run {stranger}; to allow that, name the file or give --allow-program"));
    }
    notes.remark(format!("note: running `{program}`, as {path} says"));
    Ok(())
}
