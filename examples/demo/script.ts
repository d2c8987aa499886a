import { toKeystrokes, type Keystroke } from './keystrokes.js'
import type { Job } from './person.js'
import { readTrace } from './trace.js'

/** What the people do. Each act has a job for each person; in the second, the last person is offline. */
export interface Script {
  title: string
  acts: [Job[], Job[]]
  /** Throws unless this is the right final text, and returns what to say about it. */
  judge(text: string): string
}

const LINES: [string[], string[]] = [
  [
    'Two queues of bytes make a transport.',
    'I type in a worker thread.',
    'I pass edits between a socket and a pipe.',
    'I could be one tab,',
    'and I another.',
    'My train is near a tunnel.',
  ],
  [
    'Frank has gone quiet.',
    'We can go on without him.',
    'The server keeps it all.',
    'He will catch up,',
    'and so will we.',
    'I wrote this in the tunnel.',
  ],
]

export const smallTalk: Script = {
  title: 'Everyone types two lines into one text, a character at a time.',
  acts: LINES,
  judge(text) {
    const lines = text.trimEnd().split('\n')
    const sorted = (list: string[]) => list.sort().join('\n')
    if (sorted(lines.map((line) => line.replace(/^\w+: /, ''))) !== sorted(LINES.flat())) {
      throw new Error(`The text is not the lines that were typed: ${JSON.stringify(text)}`)
    }
    return `Every line is there once:\n\n${lines.map((line) => `  ${line}`).join('\n')}`
  },
}

/** Everyone but the person who goes offline: the others would have to wait for him. */
const PLAYERS = 5
const TURNS = 20

export function replay(path: string): Script {
  const trace = readTrace(path)
  const keystrokes = toKeystrokes(trace, PLAYERS, TURNS)
  const deal = (part: Keystroke[]): Job[] =>
    Array.from({ length: PLAYERS }, (_, player) => part.filter(({ author }) => author % PLAYERS === player))
  const half = Math.ceil(keystrokes.length / 2)
  const manner = trace.txns[0]?.parents
    ? 'Its authors type at once, each at a peer of their own'
    : 'Five peers take turns to enter them'
  return {
    title: `The trace has ${count(trace.txns.length)} transactions. ${manner}.`,
    acts: [deal(keystrokes.slice(0, half)), deal(keystrokes.slice(half))],
    judge(text) {
      if (text !== trace.endContent) throw new Error("The text differs from the trace's endContent")
      return `The text equals the trace's endContent: ${count(Array.from(text).length)} characters.`
    },
  }
}

const count = (value: number) => value.toLocaleString('en')
