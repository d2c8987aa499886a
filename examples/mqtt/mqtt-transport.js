import mqtt from 'mqtt'
import { messageTransport } from 'ysync-connector'

/** One topic for each document, on which every member hears all. The core reconnects, so MQTT.js need not. */
export const mqttConnector =
  (url) =>
  async ({ docId }) => {
    const topic = `ysync/${encodeURIComponent(docId)}`
    const client = await mqtt.connectAsync(url, { reconnectPeriod: 0 }, false)
    const transport = messageTransport((receive, end) => {
      client
        .on('message', (_, payload) => receive(payload))
        .on('error', end)
        .on('close', end)
      const send = (frame) => client.publishAsync(topic, Buffer.from(frame), { qos: 1 })
      return { send, close: () => client.end(true), broadcast: true, maxFrameBytes: 128_000 }
    })
    await client.subscribeAsync(topic, { qos: 1 }).catch((error) => transport.localSender.close(error))
    return transport
  }
