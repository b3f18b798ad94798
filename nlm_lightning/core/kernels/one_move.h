/* The element-wise parts of one step, for a network whose products torch makes. Each lane is a neuron. */
#pragma once

#include "step.h"
#include "transposing.h"

/* One call of four_normals serves this many neurons. */
enum { RUN = 4 * LANES };

/* The neurons from `first` on, with a row of their own for each chain. Mirrored in cpu_stepwise.py.
 * The `terms` add up to their fields less b, or else to what is fed back to them. */
typedef struct {
    float *rates, *errors;
    const float *const *terms;
    int32_t first, size, term_count;
} Part;

/* Some neurons of one chain. Runs are counted from a multiple of 4, as the noise is, so the first may `skip` lanes. */
typedef struct {
    size_t in_state, in_part;
    int chain, neuron, skip, count;
} Run;

INLINE void fetch(floats to[4], const float *from, Run run) {
    UNROLLED for (int v = 0; v < 4; v++) to[v] = run.count == RUN ? load(from + v * LANES) : splat(0);
    if (run.count < RUN) memcpy((float *)to + run.skip, from, sizeof(float) * run.count);
}

INLINE void store(float *to, const floats from[4], Run run) {
    if (run.count < RUN) {
        memcpy(to, (const float *)from + run.skip, sizeof(float) * run.count);
    } else {
        UNROLLED for (int v = 0; v < 4; v++) memcpy(to + v * LANES, from + v, sizeof(floats));
    }
}

INLINE void add_terms(floats sum[4], const Part *part, Run run) {
    for (int k = 0; k < part->term_count; k++) {
        floats term[4];
        fetch(term, part->terms[k] + run.in_part, run);
        UNROLLED for (int v = 0; v < 4; v++) sum[v] += term[v];
    }
}

INLINE void rates_of_run(const Job *job, const Part *part, Run run) {
    floats x[4], rate[4], slope[4];
    fetch(x, job->x + run.in_state, run);
    find_rates(job->activation, rate, slope, x, 4);
    store(part->rates + run.in_part, rate, run);
}

INLINE void errors_of_run(const Job *job, const Part *part, Run run, int bias_per_chain) {
    floats error[4], x[4], precision[4];
    fetch(error, job->b + (bias_per_chain ? run.in_state : (size_t)run.neuron), run);
    fetch(x, job->x + run.in_state, run);
    add_terms(error, part, run);
    if (job->precision) fetch(precision, job->precision + run.neuron, run);
    UNROLLED for (int v = 0; v < 4; v++) error[v] = job->precision ? precision[v] * (error[v] - x[v]) : error[v] - x[v];
    store(part->errors + run.in_part, error, run);
}

INLINE void noise_of_run(const Job *job, Run run, floats noise[4]) {
    words lanes;
    floats normals[4];
    UNROLLED for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    four_normals(job, lanes + (uint32_t)run.neuron / 4, (words){0} + job->ids[run.chain], job->first_step, normals);
    /* Lane l of normals[r] is neuron 4 l + r's. Two rounds of zipping put them in order. */
    const floats even[2] = {ZIPPED(normals[0], normals[2], 0), ZIPPED(normals[0], normals[2], LANES / 2)};
    const floats odd[2] = {ZIPPED(normals[1], normals[3], 0), ZIPPED(normals[1], normals[3], LANES / 2)};
    UNROLLED for (int half = 0; half < 2; half++) {
        noise[2 * half] = ZIPPED(even[half], odd[half], 0);
        noise[2 * half + 1] = ZIPPED(even[half], odd[half], LANES / 2);
    }
}

INLINE void move_run(const Job *job, const Part *part, Run run) {
    floats x[4], error[4], scale[4], rate[4], slope[4], velocity[4] = {{0}}, feedback[4] = {{0}}, noise[4] = {{0}};
    fetch(x, job->x + run.in_state, run);
    fetch(error, part->errors + run.in_part, run);
    fetch(scale, job->scale + (job->scale_per_chain ? run.in_state : (size_t)run.neuron), run);
    if (job->inertial) fetch(velocity, job->velocity + run.in_state, run);
    add_terms(feedback, part, run);
    if (job->kick != 0) noise_of_run(job, run, noise);
    find_rates(job->activation, rate, slope, x, 4);
    UNROLLED for (int v = 0; v < 4; v++)
        move(job, x + v, velocity + v, minus_slope(job->activation, rate + v, slope + v), error[v], feedback[v], scale[v],
             noise[v]);
    find_rates(job->activation, rate, slope, x, 4);
    store(job->x + run.in_state, x, run);
    store(part->rates + run.in_part, rate, run);
    if (job->inertial) store(job->velocity + run.in_state, velocity, run);
}

/* In the order of Task in cpu_stepwise.py. */
enum { RATES, ERRORS, ERRORS_WITH_BIAS_PER_CHAIN, MOVE };

INLINE void do_task(const Job *job, const Part *part, Run run, int task) {
    if (task == RATES) {
        rates_of_run(job, part, run);
    } else if (task == MOVE) {
        move_run(job, part, run);
    } else {
        errors_of_run(job, part, run, task == ERRORS_WITH_BIAS_PER_CHAIN);
    }
}

/* They are copies, so that the compiler knows that no store changes them. */
static void run_part(const Job own_job, const Part own_part, int task) {
    const Job *job = &own_job;
    const Part *part = &own_part;
    const int base = part->first / 4 * 4, end = part->first + part->size, runs = (end - base + RUN - 1) / RUN;
#pragma omp parallel for collapse(2) num_threads(job->threads) if ((size_t)job->chains * runs > 64)
    for (int chain = 0; chain < job->chains; chain++)
        for (int number = 0; number < runs; number++) {
            const int lane_0 = base + number * RUN, neuron = number ? lane_0 : part->first;
            const int count = (lane_0 + RUN < end ? lane_0 + RUN : end) - neuron;
            const size_t in_state = (size_t)chain * job->size + neuron;
            const size_t in_part = (size_t)chain * part->size + neuron - part->first;
            /* With a count that it knows, the compiler copies whole vectors. */
            if (count == RUN) {
                do_task(job, part, (Run){in_state, in_part, chain, neuron, 0, RUN}, task);
            } else {
                do_task(job, part, (Run){in_state, in_part, chain, neuron, neuron - lane_0, count}, task);
            }
        }
}
