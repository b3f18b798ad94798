/* The element-wise part of one step, for a network whose products torch has made. Each lane is a neuron. */
#pragma once

#include "step.h"
#include "transposing.h"

/* One call of four_normals serves this many neurons. */
enum { RUN = 4 * LANES };

INLINE void move_run(const Job *job, float *rates, const float *errors, const float *feedbacks, int chain, int first,
                     int count) {
    const size_t at = (size_t)chain * job->size + first, bytes = sizeof(float) * count;
    floats x[4] = {{0}}, velocity[4] = {{0}}, error[4] = {{0}}, feedback[4] = {{0}}, scale[4] = {{0}};
    floats rate[4] = {{0}}, slope[4] = {{0}}, noise[4] = {{0}};
    memcpy(x, job->x + at, bytes);
    memcpy(error, errors + at, bytes);
    memcpy(scale, job->scale + (job->scale_per_chain ? at : (size_t)first), bytes);
    if (job->inertial) memcpy(velocity, job->velocity + at, bytes);
    if (job->onsager) memcpy(feedback, feedbacks + at, bytes);
    if (job->activation == TANH) {
        memcpy(rate, rates + at, bytes);
    } else {
        find_rates(job->activation, rate, slope, x, 4);
    }
    if (job->kick != 0) {
        words group;
        floats normals[4];
        for (int lane = 0; lane < LANES; lane++) group[lane] = first / 4 + lane;
        four_normals(job, group, (words){0} + job->ids[chain], job->first_step, normals);
        /* Lane l of normals[r] is neuron 4 l + r's. Two rounds of zipping put them in order. */
        const floats even[2] = {ZIPPED(normals[0], normals[2], 0), ZIPPED(normals[0], normals[2], LANES / 2)};
        const floats odd[2] = {ZIPPED(normals[1], normals[3], 0), ZIPPED(normals[1], normals[3], LANES / 2)};
        UNROLLED for (int half = 0; half < 2; half++) {
            noise[2 * half] = ZIPPED(even[half], odd[half], 0);
            noise[2 * half + 1] = ZIPPED(even[half], odd[half], LANES / 2);
        }
    }
    UNROLLED for (int v = 0; v < 4; v++)
        move(job, x + v, velocity + v, minus_slope(job->activation, rate + v, slope + v), error[v], feedback[v], scale[v],
             noise[v]);
    find_rates(job->activation, rate, slope, x, 4);
    memcpy(job->x + at, x, bytes);
    memcpy(rates + at, rate, bytes);
    if (job->inertial) memcpy(job->velocity + at, velocity, bytes);
}

static void move_once(const Job *job, float *rates, const float *errors, const float *feedbacks) {
    const int runs = (job->size + RUN - 1) / RUN;
#pragma omp parallel for collapse(2) num_threads(job->threads)
    for (int chain = 0; chain < job->chains; chain++)
        for (int run = 0; run < runs; run++) {
            const int first = run * RUN;
            if (first + RUN <= job->size) {
                move_run(job, rates, errors, feedbacks, chain, first, RUN);
            } else {
                move_run(job, rates, errors, feedbacks, chain, first, job->size - first);
            }
        }
}

/* The rates as a move leaves them, so that a run does not depend on where it was cut. */
static void rates_of_rows(const Job *job, float *rates) {
    const size_t total = (size_t)job->chains * job->size;
#pragma omp parallel for num_threads(job->threads)
    for (size_t first = 0; first < total; first += RUN) {
        const size_t bytes = sizeof(float) * (total - first < RUN ? total - first : RUN);
        floats x[4] = {{0}}, rate[4], slope[4];
        memcpy(x, job->x + first, bytes);
        find_rates(job->activation, rate, slope, x, 4);
        memcpy(rates + first, rate, bytes);
    }
}
