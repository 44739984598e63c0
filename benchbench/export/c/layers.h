/* The layers of neural networks, in floats as they were trained. The limits in capitals are
   generated from those that Python uses. */

typedef struct {
    int inputs, outputs;
    const float *weights; /* [input + 1, output]. The last row is the bias */
} Layer;

static void dense(const Layer *layer, const float *restrict in, float *restrict out) {
    enum { BLOCK = 16 }; /* A fixed count lets a compiler keep the sums in vector registers. */
    const float *bias = layer->weights + layer->inputs * layer->outputs;
    int first = 0;
    for (; first + BLOCK <= layer->outputs; first += BLOCK) {
        float sums[BLOCK];
        EACH(j, BLOCK) sums[j] = bias[first + j];
        EACH(i, layer->inputs) {
            const float *row = layer->weights + i * layer->outputs + first;
#if defined(__GNUC__) && __GNUC__ >= 8
#pragma GCC unroll 16
#endif
            EACH(j, BLOCK) sums[j] += row[j] * in[i];
        }
        EACH(j, BLOCK) out[first + j] = sums[j];
    }
    for (; first < layer->outputs; first++) {
        float sum = bias[first];
        EACH(i, layer->inputs) sum += layer->weights[i * layer->outputs + first] * in[i];
        out[first] = sum;
    }
}

static inline float sigmoid(float value) { return 1 / (1 + expf(-value)); }

/* Several times as quick as the library's. */
static inline float quick_tanh(float value) { return 2 * sigmoid(value + value) - 1; }

/* One step of an LSTM. `both` holds its inputs, and gets its outputs after them. */
static inline void recur(const Layer *layer, Memory *memory, float *both) {
    int units = layer->outputs / 4;
    double *hidden = take(&memory->state, units), *cell = take(&memory->state, units);
    float gates[layer->outputs], *own = both + layer->inputs - units;
    EACH(j, units) own[j] = (float)hidden[j];
    dense(layer, both, gates);
    EACH(j, units) {
        float written = sigmoid(gates[j]) * quick_tanh(gates[2 * units + j]);
        cell[j] = sigmoid(gates[units + j]) * (float)cell[j] + written;
    }
    EACH(j, units) hidden[j] = own[j] = sigmoid(gates[3 * units + j]) * quick_tanh((float)cell[j]);
}
