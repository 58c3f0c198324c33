// The paper's engine: one LMS step for each sample.
#pragma once

#include "fdsic/core.h"

namespace fdsic {

class LmsCore : public Core {
public:
    LmsCore(const Layout& layout, cf64* weights);
    void set_steps(const double* steps);
    void settle() override;
    void restart() override;
    void resume(double noise) override;

    bool normalized = true;
    int hold = 0;

private:
    void load_weights() override;
    void store_weights() override;
    void prepare(int count) override;
    cf64 predict(const cf32* rx, int count) override;
    void end_hop(const HopSums& sums) override;
    float* slot(int branch, int tap) const;

    std::vector<float> steps_;
    Aligned<float> packed_;
    PlaneBuffer clean_, terms_, scratch_;
    LmsState state_{};
};

}  // namespace fdsic
