// Recursive least squares, a tile at a time, that sets its own memory and effort.
#pragma once

#include "fdsic/core.h"

namespace fdsic {

int tile_size(int weights);

// Of every Hermitian matrix here only the upper triangle is kept, row after row.
class Solver {
public:
    Solver(const Layout& layout, cf64* weights, cf64* information, cf64* vectors);
    void restart();
    void resume(double noise);
    int span() const;
    bool wants(double residual_power);
    // u must hold no NaN. Returns whether the channel had jumped.
    bool learn(Planes u, Planes e, int count, double rx_power, double colour);

    int age = 0;
    std::int64_t steps = 0;

private:
    void measure(Planes u, Planes e, int count);
    bool solve(const cf64* matrix, bool linear_only, const cf64* vector);
    double lag(double noise) const;
    bool forget_if_jumped(double total, int count);
    double unexplained(double total, int count);
    void forget(double lag, double news);
    bool step(double noise, double first_linear, double first_other);
    void set_prior();
    int rest(double noise, double rx_power, double tx_power) const;
    double known() const { return information_[0].real(); }

    const Simd& simd_;
    const Layout layout_;
    const int size_, tile_, first_, stride_;
    cf64 *const weights_, *const information_, *const pull_, *const momentum_;
    double level_ = 0, memory_ = 0, surprise_ = 0;
    int idle_ = 0;
    std::vector<cf64> gram_, edges_, gradient_, target_, solution_;
    std::vector<double> loading_, prior_, keep_;
    Aligned<double> factor_re_, factor_im_;
};

}  // namespace fdsic
