/**
 * Joins two peers in this page, and returns each one's end of a data channel. An app would pass the
 * descriptions and candidates through its signalling server. No STUN server is asked.
 */
export async function call({ loopbackOnly }: { loopbackOnly: boolean }): Promise<RTCDataChannel[]> {
  const [caller, callee] = [new RTCPeerConnection(), new RTCPeerConnection()]
  const links = [caller, callee].map((peer) => peer.createDataChannel('ysync', { negotiated: true, id: 0 }))

  const describe = async (from: RTCPeerConnection, to: RTCPeerConnection): Promise<void> => {
    const description = await (from === caller ? from.createOffer() : from.createAnswer())
    await to.setRemoteDescription(description)
    from.onicecandidate = ({ candidate }) => {
      if (candidate && (!loopbackOnly || candidate.address === '127.0.0.1'))
        void to.addIceCandidate(candidate)
    }
    await from.setLocalDescription(description)
  }
  await describe(caller, callee)
  await describe(callee, caller)
  return links
}
