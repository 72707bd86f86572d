// Written by scripts/generate_constants.py; do not edit. The Python module named
// above a constant defines it, and gives the reason for its value.
// clang-format off
#pragma once

#include <cstdint>

namespace rcflow::nr {

// runtime/nr/delay_wiener.py
constexpr int kMostSolvedSubcarriers = 384;
constexpr int kMostFilteredAntennas = 16;
constexpr int kPredictorOrder = 8;
constexpr int kPredictorWindows = 48;
constexpr double kPredictorLoading = 1e-06;
constexpr int kExtension = 24;
constexpr double kMostPredictedShare = 0.25;
constexpr int kShortestDft = 256;
constexpr int kSmoothedDelays = 5;
constexpr double kProfileMargin = 1.2;
constexpr double kOutlierPower = 8.0;
constexpr double kLeastDelayWeight = 1e-06;
constexpr double kLeastStrength = 1e-09;

// runtime/nr/delay_windows.py
constexpr int kPieceTones = 340;
constexpr int kMostPieces = 64;
constexpr double kOccupiedDeviations = 3.0;
constexpr double kEarliestArrival = 0.3;
constexpr double kWindowMargin = 0.08;
constexpr double kSmearedDelays = 3.0;
constexpr double kMostMargin = 0.4;
constexpr double kArrivalShare = 0.05;
constexpr double kTailShare = 0.25;
constexpr double kSafeWindow = 0.21;
constexpr int kPeakPoints = 6;
constexpr int kMostSharpenedTones = 48;
constexpr int kSharpeningPasses = 4;

// runtime/nr/dmrs.py
constexpr int kMaxPuschPrbs = 275;
constexpr int kMaxFirstPrb = 2473;
constexpr int kMaxLayers = 4;
constexpr int kMaxScramblingId = 65535;
constexpr int kDmrsSteps[] = {4, 6};

// runtime/nr/motion.py
constexpr double kSteadyingShare = 0.03;
constexpr double kLeastSteadying = 1e-09;
constexpr double kLeastCorrelation = 0.01;

// runtime/nr/phase_tables.py
constexpr char kPhasesOf6[] = "013310 031130 000320 222310 222013 021000 023000 012021 010200 002030 023200 010220 223103 223313 222031 222130 011131 001210 000201 022010 030220 020001 220323 220020 223133 220233 221131 221311 221301 220211";
constexpr char kPhasesOf12[] = "020003012220 032023112333 033203123030 001333030210 011232212102 003200013123 213111012220 103100012120 013201032332 011001032310 030330113320 010110331120 013001021033 021133011010 230233321213 023110011320 111120133102 122123311020 023311033030 003013331020 323230123210 032302222303 033310010230 310301333010 012023331033 032133021212 123021211021 003330120320 213221112302 030300311230";
constexpr char kPhasesOf18[] = "131032013011222111 303123010010321303 032113012222213101 003332023320031012 221101200020112132 302231211022133031 031232012202331000 220332303122120013 020020032010001223 313200120033323030 000203223002313003 003331101113200131 010022101011331323 220000230332013102 031010220011302322 320203310010030123 010102301333210310 013313101210111332 020113200010022211 333010131210200133 022022301013031110 201033102001012333 002112201333313232 310200033120132233 311201010010222003 002033313220003011 011020311033013111 003302310210301113 102000223303301302 032111121330123131";
constexpr char kPhasesOf24[] = "103132312010123010333000 103220200201130333023300 100211023101102232011300 203101332122301000130100 130013112323110232102100 012002203110232101020000 032312020210100001112200 023121303101031110110330 020311103210123121200000 221012202120300310230200 000130323201102232103230 031321113322233200120230 303102321101303113300300 031313322023030012301100 020113230213310301100030 011020011312132013221100 002133012112211302021110 313120220030111110012200 020200202000002002202200 003321112012130101120310 001110210130203033211200 312130223103203111120000 020302032101000023123330 012011222331212110003210 031011131130130301322100 021001201022122333121210 131133111310232200010100 300133013222313013132100 020202232001231032100000 301231101310103132203000";

// runtime/nr/port_filters.py
constexpr double kDistortionWeight = 30.0;
constexpr double kRollOff = 0.25;
constexpr double kLateShare = 0.15;
constexpr int kLeastSpanned = 8;
constexpr int kWindowResolution = 12;
constexpr int kMostTaps = 192;

// runtime/nr/receiver.py
constexpr double kSolverGain = 30.0;

// runtime/nr/sequences.py
constexpr int kGroups = 30;
constexpr int kLeastLengthWithTwo = 72;
constexpr int kGoldDiscarded = 1600;

// runtime/nr/signal.py
constexpr int kSubcarriersPerPrb = 12;
constexpr int kSymbolsPerSlot = 14;

// runtime/nr/srs.py
constexpr int kMaxSrsPrbs = 272;
constexpr int kMaxSequenceId = 65535;
constexpr int kSrsSymbolCounts[] = {1, 2, 4, 8, 10, 12, 14};

}  // namespace rcflow::nr
