#ifndef LOCKSTEP_STDNORETURN_H
#define LOCKSTEP_STDNORETURN_H

#define noreturn _Noreturn

#endif
