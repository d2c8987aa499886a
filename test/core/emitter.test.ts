import { EventEmitter } from 'eventemitter3'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { createContext } from 'ysync-connector'

const step = fc.record({
  method: fc.constantFrom('on', 'once', 'addListener', 'off', 'removeListener', 'removeAllListeners', 'emit'),
  name: fc.constantFrom('a', 'b', 'constructor'),
  listener: fc.nat(3),
  context: fc.constantFrom(undefined, 'one', 'two'),
  flag: fc.boolean(),
})

function play(emitter, steps) {
  const log: unknown[] = []
  const listeners = [0, 1, 2].map(
    (id) =>
      function (this: unknown, ...values) {
        log.push([id, this === emitter || this, values])
        if (id === 2) emitter.off('a', listeners[0]).once('b', listeners[1])
      },
  )
  for (const { method, name, listener, context, flag } of steps) {
    if (method === 'emit') log.push(emitter.emit(name, 1, flag))
    else if (method === 'removeAllListeners') emitter.removeAllListeners(flag ? name : undefined)
    else if (method === 'off' || method === 'removeListener')
      emitter[method](name, listeners[listener], context, flag)
    else emitter[method](name, listeners[listener % 3], context)
    log.push(
      emitter.eventNames().sort(),
      emitter.listenerCount(name),
      emitter.listeners(name).map((each) => listeners.indexOf(each)),
    )
  }
  return log
}

test('a context treats listeners as eventemitter3 does', () => {
  const isAlike = (steps) => {
    expect(play(createContext(), steps)).toEqual(play(new EventEmitter(), steps))
  }
  fc.assert(fc.property(fc.array(step, { minLength: 30, maxLength: 60 }), isAlike), { seed: 1, numRuns: 200 })
})
