/* The declarations of FMI 3.0. An importer that builds these sources may bring its own. */
#ifndef FMI3_H
#define FMI3_H

#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wstrict-prototypes"
#endif

#ifdef __has_include
#if !__has_include("fmi3Functions.h")
#include "standard/fmi3Functions.h"
#endif
#endif
#ifndef fmi3Functions_h
#include "fmi3Functions.h"
#endif

#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif

#include "fmu.h"

#endif
