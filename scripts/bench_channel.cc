// Requests and replies over 802.11p in ns-3 3.37. bench_channel.py compiles this, and feeds it:
//
//   seed end_s most_frame_bytes stations links requests
//   sent_dbm sensed_dbm                                       for each station
//   a b loss_db                                               for each pair that hears each other
//   time_s client node mbps bytes reply_bytes compute_s       for each request
//
// It prints each request's delay in seconds, or inf if it was not answered.

#include <ns3/constant-position-mobility-model.h>
#include <ns3/constant-rate-wifi-manager.h>
#include <ns3/core-module.h>
#include <ns3/flow-id-tag.h>
#include <ns3/ofdm-phy.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/wave-mac-helper.h>
#include <ns3/wifi-80211p-helper.h>
#include <ns3/wifi-net-device.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

#include <cmath>
#include <iostream>
#include <map>
#include <vector>

using namespace ns3;

struct Request
{
    double timeS, mbps, computeS, delayS = INFINITY;
    int client, node, bytes, replyBytes, framesMissing;
};

const uint16_t ETHER_TYPE = 0x8947; // GeoNetworking's
std::vector<Request> requests;
std::vector<Ptr<WifiNetDevice>> devices;
std::vector<double> computerFreeS;
int mostFrameBytes;

// A node answers each client at that client's rate.
class RateOfPeer : public ConstantRateWifiManager
{
  public:
    static TypeId GetTypeId()
    {
        static TypeId id =
            TypeId("RateOfPeer").SetParent<ConstantRateWifiManager>().AddConstructor<RateOfPeer>();
        return id;
    }

    std::map<Mac48Address, WifiMode> modes;

  private:
    WifiTxVector DoGetDataTxVector(WifiRemoteStation* peer, uint16_t) override
    {
        return WifiTxVector(modes.at(GetAddress(peer)), 0, WIFI_PREAMBLE_LONG, 800, 1, 1, 0, 10, false);
    }
};

void Send(uint32_t number, int from, int to, int bytes)
{
    Request& request = requests[number];
    Mac48Address peer = Mac48Address::ConvertFrom(devices[to]->GetAddress());
    DynamicCast<RateOfPeer>(devices[from]->GetRemoteStationManager())->modes[peer] =
        OfdmPhy::GetOfdmRate(std::llround(request.mbps * 1e6), 10);
    request.framesMissing = 0;
    do
    {
        Ptr<Packet> frame = Create<Packet>(std::min(bytes, mostFrameBytes));
        frame->AddByteTag(FlowIdTag(number));
        request.framesMissing++;
        devices[from]->Send(frame, peer, ETHER_TYPE);
    } while ((bytes -= mostFrameBytes) > 0);
}

bool Receive(Ptr<NetDevice> device, Ptr<const Packet> frame, uint16_t, const Address&)
{
    FlowIdTag tag;
    NS_ABORT_UNLESS(frame->FindFirstMatchingByteTag(tag));
    Request& request = requests[tag.GetFlowId()];
    if (--request.framesMissing > 0)
        return true;
    double nowS = Simulator::Now().GetSeconds();
    if (int(device->GetNode()->GetId()) == request.client)
    {
        request.delayS = nowS - request.timeS;
        return true;
    }
    double doneS = std::max(computerFreeS[request.node], nowS) + request.computeS;
    computerFreeS[request.node] = doneS;
    if (request.replyBytes)
        Simulator::Schedule(
            Seconds(doneS - nowS), Send, tag.GetFlowId(), request.node, request.client, request.replyBytes);
    else
        request.delayS = doneS - request.timeS;
    return true;
}

// Each station sends into a channel of its own, which holds just those that hear it. So a frame costs as
// many events as it has listeners, however large the city.
Ptr<YansWifiChannel> AddStation(double sentDbm, double sensedDbm, Ptr<PropagationLossModel> losses)
{
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(losses);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    YansWifiPhyHelper phy;
    phy.SetChannel(channel);
    phy.Set("TxPowerStart", DoubleValue(sentDbm));
    phy.Set("TxPowerEnd", DoubleValue(sentDbm));
    phy.Set("RxNoiseFigure", DoubleValue(9));
    phy.Set("CcaSensitivity", DoubleValue(sensedDbm));
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi", DoubleValue(sensedDbm));
    Wifi80211pHelper wifi = Wifi80211pHelper::Default();
    wifi.SetRemoteStationManager(RateOfPeer::GetTypeId().GetName());

    auto station = CreateObject<Node>();
    station->AggregateObject(CreateObject<ConstantPositionMobilityModel>());
    auto device = DynamicCast<WifiNetDevice>(wifi.Install(phy, NqosWaveMacHelper::Default(), station).Get(0));
    device->SetReceiveCallback(MakeCallback(Receive));
    devices.push_back(device);
    return channel;
}

int main()
{
    int seed, stations, links, count;
    double endS;
    std::ios::sync_with_stdio(false);
    std::cin >> seed >> endS >> mostFrameBytes >> stations >> links >> count;
    RngSeedManager::SetRun(seed);
    Config::SetDefault("ns3::WifiMacQueue::MaxDelay", TimeValue(MilliSeconds(100)));
    computerFreeS.resize(stations);

    std::vector<Ptr<MatrixPropagationLossModel>> losses;
    std::vector<Ptr<YansWifiChannel>> channels;
    for (double sentDbm, sensedDbm; stations-- && std::cin >> sentDbm >> sensedDbm;)
    {
        losses.push_back(CreateObject<MatrixPropagationLossModel>());
        channels.push_back(AddStation(sentDbm, sensedDbm, losses.back()));
    }
    auto place = [](int station) { return devices[station]->GetNode()->GetObject<MobilityModel>(); };
    for (double a, b, lossDb; links-- && std::cin >> a >> b >> lossDb;)
        for (auto [from, to] : {std::pair<int, int>(a, b), std::pair<int, int>(b, a)})
        {
            losses[from]->SetLoss(place(from), place(to), lossDb, false);
            channels[from]->Add(DynamicCast<YansWifiPhy>(devices[to]->GetPhy()));
        }
    requests.resize(count);
    for (uint32_t number = 0; number < requests.size(); number++)
    {
        Request& r = requests[number];
        std::cin >> r.timeS >> r.client >> r.node >> r.mbps >> r.bytes >> r.replyBytes >> r.computeS;
        Simulator::ScheduleWithContext(r.client, Seconds(r.timeS), Send, number, r.client, r.node, r.bytes);
    }
    NS_ABORT_MSG_UNLESS(std::cin, "the input ends early");

    Simulator::Stop(Seconds(endS));
    Simulator::Run();
    for (const Request& request : requests)
        std::cout << request.delayS << "\n";
    std::cout.flush();
    std::_Exit(0); // taking thousands of stations apart is slow
}
