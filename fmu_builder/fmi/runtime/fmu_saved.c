/* Saved states. One is a block without pointers, so it is its own serialized form:
 * a Saved, the inputs' slope marks, and the back end's bytes. */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "fmu.h"

typedef struct {
    uint64_t checksum; /* Of all that follows. Only serializing fills it in. */
    uint64_t owner;
    FmuProgress progress;
} Saved;

/* FNV-1a */
static uint64_t hash(const void *bytes, size_t size) {
    uint64_t sum = 14695981039346656037u;
    for (size_t i = 0; i < size; i++)
        sum = (sum ^ ((const unsigned char *)bytes)[i]) * 1099511628211u;
    return sum;
}

static uint64_t checksum(const void *bytes, size_t size) {
    return hash((const unsigned char *)bytes + sizeof(uint64_t), size - sizeof(uint64_t));
}

/* Any instance of the same export and kind can take up a state. */
static uint64_t owner(const Fmu *fmu) {
    return hash(generated_variables.token, strlen(generated_variables.token)) + fmu->co_simulation;
}

static size_t input_count(void) { return (size_t)role_size(ROLE_INPUT); }

static size_t saved_size(const Fmu *fmu) {
    return sizeof(Saved) + input_count() + backend_saved_size(fmu->backend);
}

static bool is_ours(Fmu *fmu, const void *saved) {
    if (!saved) return fmu_refuse_null(fmu), false;
    uint64_t found;
    memcpy(&found, (const unsigned char *)saved + offsetof(Saved, owner), sizeof found);
    if (found == owner(fmu)) return true;
    fmu_refuse(fmu, "The state was not saved by this FMU, or not for this kind of simulation.");
    return false;
}

static Saved *allocate(Fmu *fmu) {
    Saved *saved = calloc(1, saved_size(fmu));
    if (!saved) fmu_refuse(fmu, "There is not enough memory for a saved state.");
    return saved;
}

/* A state that is passed in is overwritten, so that saving at every step allocates only once. */
FmuStatus fmu_save(Fmu *fmu, void **handle) {
    if (!handle) return fmu_refuse_null(fmu);
    if (*handle && !is_ours(fmu, *handle)) return FMU_ERROR;
    Saved *saved = *handle ? *handle : allocate(fmu);
    if (!saved) return FMU_ERROR;
    saved->owner = owner(fmu);
    saved->progress = fmu->progress;
    unsigned char *slopes = memcpy(saved + 1, fmu->slopes, input_count());
    backend_save(fmu->backend, slopes + input_count());
    *handle = saved;
    return FMU_OK;
}

FmuStatus fmu_restore(Fmu *fmu, const void *handle) {
    if (!is_ours(fmu, handle)) return FMU_ERROR;
    const Saved *saved = handle;
    const unsigned char *slopes = (const unsigned char *)(saved + 1);
    if (!backend_restore(fmu->backend, slopes + input_count()))
        return fmu_outcome(fmu, false, false);
    fmu->progress = saved->progress;
    memcpy(fmu->slopes, slopes, input_count());
    return FMU_OK;
}

FmuStatus fmu_free_saved(Fmu *fmu, void **handle) {
    if (!handle || !*handle) return FMU_OK;
    if (!is_ours(fmu, *handle)) return FMU_ERROR;
    free(*handle);
    *handle = NULL;
    return FMU_OK;
}

FmuStatus fmu_serialized_size(Fmu *fmu, const void *saved, size_t *size) {
    if (!size) return fmu_refuse_null(fmu);
    if (!is_ours(fmu, saved)) return FMU_ERROR;
    *size = saved_size(fmu);
    return FMU_OK;
}

static FmuStatus refuse_size(Fmu *fmu, size_t size) {
    return fmu_refuse(fmu, "A state of this FMU takes %.0f bytes, not %.0f.",
                      (double)saved_size(fmu), (double)size);
}

FmuStatus fmu_serialize(Fmu *fmu, const void *saved, void *bytes, size_t size) {
    if (!bytes) return fmu_refuse_null(fmu);
    if (!is_ours(fmu, saved)) return FMU_ERROR;
    if (size < saved_size(fmu)) return refuse_size(fmu, size);
    uint64_t sum = checksum(saved, saved_size(fmu));
    memcpy(bytes, saved, saved_size(fmu));
    memcpy(bytes, &sum, sizeof sum);
    return FMU_OK;
}

/* The standard does not say that *handle is initialized here, so it is never read. */
FmuStatus fmu_deserialize(Fmu *fmu, const void *bytes, size_t size, void **handle) {
    if (!bytes || !handle) return fmu_refuse_null(fmu);
    if (size != saved_size(fmu)) return refuse_size(fmu, size);
    uint64_t sum = checksum(bytes, size);
    if (memcmp(bytes, &sum, sizeof sum))
        return fmu_refuse(fmu, "The saved state is damaged: its checksum does not match.");
    Saved *saved = is_ours(fmu, bytes) ? allocate(fmu) : NULL;
    if (!saved) return FMU_ERROR;
    *handle = memcpy(saved, bytes, size);
    return FMU_OK;
}
