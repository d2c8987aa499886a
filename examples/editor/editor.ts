import { Decoration, EditorView, keymap, MatchDecorator, placeholder, ViewPlugin } from '@codemirror/view'
import { minimalSetup } from 'codemirror'
import { yCollab, yUndoManagerKeymap } from 'y-codemirror.next'
import type { Awareness } from 'y-protocols/awareness'
import type * as Y from 'yjs'

const LINE_CLASSES: Record<string, string> = { '#': 'title', '##': 'heading', '-': 'item', '>': 'quote' }

/** Just enough Markdown to look like a page: a line's first mark sets its style. */
const lineMarks = new MatchDecorator({
  regexp: /^(##?|-|>) /g,
  decorate(add, from, to, [, mark = '']) {
    add(from, from, Decoration.line({ class: LINE_CLASSES[mark] }))
    add(from, to, Decoration.mark({ class: 'mark' }))
  },
})

const markdown = ViewPlugin.define(
  (view) => ({
    decorations: lineMarks.createDeco(view),
    update(update) {
      this.decorations = lineMarks.updateDeco(update, this.decorations)
    },
  }),
  { decorations: ({ decorations }) => decorations },
)

export function createEditor(text: Y.Text, awareness: Awareness): void {
  new EditorView({
    parent: document.getElementById('editor') as HTMLElement,
    doc: text.toJSON(),
    extensions: [
      // These come first, so that undo is Yjs's, which leaves other people's edits alone.
      yCollab(text, awareness),
      keymap.of(yUndoManagerKeymap),
      minimalSetup,
      markdown,
      placeholder('Start writing…'),
      EditorView.lineWrapping,
      EditorView.contentAttributes.of({ 'aria-label': 'Document' }),
    ],
  }).focus()
}
