/* The fused CPU kernel. setup.py builds it once for each instruction set, and cpu.py loads one. */
#include "few_chains.h"
#include "many_chains.h"

/* Returns non-zero if memory ran out. */
int nlm_advance(const Job *job) { return job->chains <= LANES / 2 ? run_few_chains(job) : run_many_chains(job); }
