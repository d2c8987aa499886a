// What is kept about a document lies beside it, in documents of the same format. So it needs nothing new
// of a store, and is checked and copied as any document is. No client can ask for an id with a NUL.

const COMPANION = /\0ysync-(?:lives|versions|version-\w+)$/

export const livesId = (docId: string): string => `${docId}\0ysync-lives`
export const versionsId = (docId: string): string => `${docId}\0ysync-versions`
export const versionId = (docId: string, id: string): string => `${docId}\0ysync-version-${id}`

/** The document that a stored id belongs to: itself, unless it is a companion. */
export const ownerOf = (storedId: string): string => storedId.replace(COMPANION, '')
