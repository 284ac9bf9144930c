// The instruction set that is being compiled for, as a string.
#pragma once

#define OTFS_QUOTE(word) #word
#define OTFS_NAME(word) OTFS_QUOTE(word)
#define OTFS_ISA_NAME OTFS_NAME(OTFS_ISA)
