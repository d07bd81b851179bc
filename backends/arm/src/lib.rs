//! ELF reading, instruction lifting and calling conventions for ARM.
