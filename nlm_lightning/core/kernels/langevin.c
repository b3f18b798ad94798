/* The fused CPU kernel. setup.py builds it once for each instruction set, and cpu.py loads one. */
#include "few_chains.h"
#include "many_chains.h"
#include "one_move.h"
#include "sparse.h"

/* Up to this many chains take their steps in 32 bits, and leave the gradient to the caller. */
const int nlm_few_chains = LANES / 2;

/* Returns non-zero if memory ran out. */
int nlm_advance(const Job *job) { return job->chains <= nlm_few_chains ? run_few_chains(job) : run_many_chains(job); }

int nlm_advance_sparse(const Job *job, const Rows *incoming, const Rows *outgoing) {
    return run_sparse(job, *incoming, *outgoing);
}

void nlm_part(const Job *job, const Part *part, int task) { run_part(*job, *part, task); }

/* The noise of one step, into x: a row for each of `size` neurons, a column for each chain. Both are padded. */
void nlm_normals(const Job *job) {
#pragma omp parallel for num_threads(job->threads)
    for (int group = 0; group < job->size / 4; group++) {
        for (int first = 0; first < job->chains; first += LANES) {
            floats normals[4];
            four_normals(job, (words){0} + group, (words)load((const float *)job->ids + first), job->first_step, normals);
            for (int i = 0; i < 4; i++) memcpy(job->x + (size_t)(4 * group + i) * job->chains + first, &normals[i], sizeof(floats));
        }
    }
}
