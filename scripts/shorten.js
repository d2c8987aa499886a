// Makes a browser's download smaller in ways that the user's minifier does not. Above all, that has to leave the
// names of members alone, since it cannot know who else uses them.
import { transformSync } from 'esbuild'

/** Members that a browser downloads and nothing outside the package sees, the most used first. A test checks them. */
export const INNER_NAMES = `
  isOpen outbox fanout feed dialect guard confirmations tick owner known requests isBroadcast ask isBehind
  onCaughtUp edits heartbeatMs isReadOnly onError take askedAt heartbeat isQuiet isUsed lacksContent parts run
  sendPresence tickMs viewer canChunk changes commit failure inbox isEmpty isStock isTrusted transactionEnd
  wants answer children echoes gaps hasAnswered isClosing medium post statuses unloadIfUnused addUpdate
  announce askAll catchUp flushed isOver isRefused offer onWake spares ticker addPresence allowChunks
  autoLoads countsReplies cover dispatch forward held isAhead isBusy isFlushing isGreeting onActivity onChange
  onPending onReadable own ownDigest past patience pingPlatform position putUpdate requestAck resend retract
  show whenMade binding checkSnapshots compared denial greet heldAt isAnswer isCongested isInHand isStale
  onAnswer onPeerAccess originOf peerMaxBytes requestIfAwaited resolveToken retireChild sayGoodbye speaksFirst
  takeAnswer takesHelloAgain takesStateless wallTime whileApplying addHandle asksPeers connectChild
  contentHost contest countOf createContent createFanout createLink createPresence createRoom detach divert
  expire follow forget frameAnswer hangUp hibernates introduce isHandover isLost isNews isOvergrown isPaced
  isRenewal isReply joiner judge maxQueuedBytes miss onAck onCheck onClose onDamaged onFirst onLoad onReceived
  onReleased onSent onVerdict openChild pace pacer renew reportRead skipPending soon tickIfLate versionOwedTo
  wait whenAnswered whenStored Document addChild addWork attach closeReason confirm congestion flushFamily
  keepsHistory making merge onEnded onFlushed onStored onSynced pasts reserve saverFor screen traits
  waitAsCache whenDue
`.match(/\w+/g)

/** Minifiers use the first of these letters most, so names made of them compress best. */
const LETTERS = [...'tesinrocahfldupmgywxkvbSEAMUITOCBPNLRDYqFVjHzGWXJKQZ']
const COMMON = LETTERS.slice(0, 16)
/** The source uses these itself, as members or as text that could name one. */
const TAKEN = ['at', 'ds', 'id', 'is', 'ms', 'no', 'on', 'to', 'un']
export const SHORT_NAMES = [...LETTERS, ...COMMON.flatMap((last) => COMMON.map((first) => first + last))]
  .filter((name) => !TAKEN.includes(name))
  .slice(0, INNER_NAMES.length)

const mangleProps = RegExp(`^(${INNER_NAMES.join('|')})$`)
const mangleCache = Object.fromEntries(INNER_NAMES.map((name, index) => [name, SHORT_NAMES[index]]))

/** Code that gives methods their full names back, for stack traces. It is marked so that bundlers drop it. */
function restoreNames(code) {
  const lines = [...code.matchAll(/^(?:export )?class (\w+)[^]*?^}/gm)].flatMap(([body, owner]) =>
    [...body.matchAll(/^ {4}(?:async )?(\w+)\(/gm)]
      .filter(([, name]) => mangleProps.test(name))
      .map(([, name]) => `Object.defineProperty(${owner}.prototype.${name}, 'name', { value: '${name}' })`),
  )
  return lines.length ? `/* @__PURE__ */ (() => {\n${lines.join('\n')}\n})()` : ''
}

/** A file's own constant, such as `64 * 1024`. esbuild inlines none in a file that has imports. */
const CONSTANT = /^const ([A-Z_]+) = ([\d_]+(?: \* [\d_]+)*);$/gm

/** Takes one file as `tsc` wrote it. A name is shortened alike in every file. */
export function shorten(code) {
  const define = {}
  const rest = code.replace(CONSTANT, (_, name, product) => {
    define[name] = String(
      product
        .replaceAll('_', '')
        .split('*')
        .reduce((a, b) => a * b, 1),
    )
    return ''
  })
  return transformSync(rest + restoreNames(code), { define, mangleProps, mangleCache }).code
}
