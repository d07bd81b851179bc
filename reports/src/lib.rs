//! Lockstep's terminal, HTML, JUnit, SARIF and Markdown reports.
